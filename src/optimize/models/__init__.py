"""The Pyomo models, each written once, for one scenario, from shared parts."""
