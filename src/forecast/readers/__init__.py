"""Readers of the files and tables that users bring.

files → sheets or services → layout → table → times, columns and units → series, history or scenarios
"""
