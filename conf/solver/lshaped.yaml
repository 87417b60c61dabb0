# Its keys and their defaults are those of the class hydroplan.LShaped.
defaults:
  - /hydroplan/solver/lshaped@_global_
