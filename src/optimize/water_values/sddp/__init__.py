"""`method=sddp`: stochastic dual dynamic programming for the whole river."""
