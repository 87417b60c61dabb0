# Its keys and their defaults are those of the class hydroplan.DayAhead.
defaults:
  - /hydroplan/problem/day_ahead@_global_
