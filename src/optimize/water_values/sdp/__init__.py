"""`method=sdp`: stochastic dynamic programming for one reservoir, with units and reserves."""
