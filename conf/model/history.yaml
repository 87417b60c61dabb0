# Its keys and their defaults are those of the class hydroplan.PastYearsRecipe.
defaults:
  - /hydroplan/model/history@_global_
