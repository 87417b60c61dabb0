"""Classical generators: quick to fit, easy to explain, and the baselines for the network."""
