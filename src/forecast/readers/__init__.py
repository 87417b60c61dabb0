"""Readers of the files and tables that users bring."""
