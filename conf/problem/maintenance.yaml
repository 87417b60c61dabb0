# Its keys and their defaults are those of the class hydroplan.Maintenance.
defaults:
  - /hydroplan/problem/maintenance@_global_
