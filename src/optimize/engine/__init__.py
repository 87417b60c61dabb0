"""Solvers for any two-stage linear program that maximises. Nothing here knows of hydropower."""
