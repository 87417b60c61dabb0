# Its keys and their defaults are those of the class hydroplan.Extensive.
defaults:
  - /hydroplan/solver/extensive@_global_
