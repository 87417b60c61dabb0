"""An interior-point method that solves several linear programs at once, in a processor's vector lanes.

It does the same arithmetic for all programs that share a matrix, so one analysis of the matrix serves them
all. Only this folder imports numba, and nothing loads it before a batch needs it.
"""
