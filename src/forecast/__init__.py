"""History in, scenarios out: readers, the calendar, and the scenario generators."""
