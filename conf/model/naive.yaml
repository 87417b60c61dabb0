# Its keys and their defaults are those of the class hydroplan.NaiveRecipe.
defaults:
  - /hydroplan/model/naive@_global_
