# Its keys and their defaults are those of the class hydroplan.OneFactorRecipe.
defaults:
  - /hydroplan/model/one_factor@_global_
