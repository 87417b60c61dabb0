"""Solvers for stochastic linear programs that maximise. Nothing here knows of hydropower."""
