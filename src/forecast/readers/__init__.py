"""Readers of the files and tables that users bring.

files → layout → table → stamps, times and columns → quantities → series → history

JSON and XML go straight to a table, in `formats`. A layout that is not understood gets no rule of its
own: the user names its parts with the keys of `Reading`.
"""
