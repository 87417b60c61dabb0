"""Policies run week by week through a year, and one-station equivalents."""
