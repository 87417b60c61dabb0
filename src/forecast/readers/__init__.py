"""Readers of the files and tables that users bring.

files → sheets or workbooks → anchors → layout → table → shapes → times, columns and units
→ series, history or scenarios

JSON (records) and XML (entsoe) go straight to a table. A layout that is not understood gets no rule of its
own: the user names its parts with the keys of `Reading`.
"""
