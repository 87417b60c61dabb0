"""Calendars, and the series on them: history, known inputs and scenarios."""
