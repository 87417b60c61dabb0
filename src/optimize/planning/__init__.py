"""Unit commitment at true heads, by successive linearisation."""
