# Its keys and their defaults are those of the class hydroplan.Schedule.
defaults:
  - /hydroplan/problem/schedule@_global_
