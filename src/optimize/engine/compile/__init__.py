"""From a Pyomo problem to what a solver takes: sparse arrays, or the extensive form."""
