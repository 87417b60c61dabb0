"""Stochastic dual dynamic programming (Pereira and Pinto, 1991) on a Markov chain of states."""
