# Its keys and their defaults are those of the class hydroplan.Expansion.
defaults:
  - /hydroplan/problem/expansion@_global_
