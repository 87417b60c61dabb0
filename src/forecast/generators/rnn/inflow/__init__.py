"""The inflow network. It also runs the price checkpoints of release 1.0.0."""
