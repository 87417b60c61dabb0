# Its keys and their defaults are those of the class hydroplan.Sddp.
defaults:
  - /hydroplan/method/sddp@_global_
