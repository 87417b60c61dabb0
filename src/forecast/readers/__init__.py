"""Readers of the files and tables that users bring.

files → sheets or workbooks → anchors → layout → table → shapes → times, columns and units
→ series, history or scenarios

JSON (records) and XML (entsoe) go straight to a table.
"""
