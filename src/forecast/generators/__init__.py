"""Generators, which turn noise into days, and the recipes that fit them to history."""
