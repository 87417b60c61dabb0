"""Inputs that were read without a doubt, checked against physics and against each other.

What is impossible raises `InputError`. What is only unlikely is logged as a warning.
"""
