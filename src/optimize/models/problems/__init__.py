"""The two-stage models of `solve`, and their keys."""
