"""From a generator's days to scenarios on a calendar."""
