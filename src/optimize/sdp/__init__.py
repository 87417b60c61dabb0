"""Water values for one reservoir by stochastic dynamic programming, with units and reserves."""
