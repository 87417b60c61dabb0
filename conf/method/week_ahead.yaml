# Its keys and their defaults are those of the class hydroplan.WeekAhead.
defaults:
  - /hydroplan/method/week_ahead@_global_
