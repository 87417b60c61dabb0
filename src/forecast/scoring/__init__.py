"""How good a generator is, measured on days that it has not seen."""
