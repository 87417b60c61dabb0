"""The day-ahead market: its rules, its orders and their clearing, and the files for the exchange."""
