# Its keys and their defaults are those of the class hydroplan.TwoFactorRecipe.
defaults:
  - /hydroplan/model/two_factor@_global_
