"""The Pyomo parts that the models share."""
