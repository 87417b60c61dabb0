# Its keys and their defaults are those of the class hydroplan.Ldr.
defaults:
  - /hydroplan/method/ldr@_global_
