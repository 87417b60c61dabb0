"""Benders decomposition, or the L-shaped method: a master problem and its subproblems."""
