"""Readers of the files and tables that users bring.

files → sheets → layout → table → shapes → stamps, times and columns → prices or inflows
→ series, history or scenarios

JSON and XML go straight to a table, in `formats`. A layout that is not understood gets no rule of its
own: the user names its parts with the keys of `Reading`.
"""
