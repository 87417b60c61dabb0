# Its keys and their defaults are those of the class hydroplan.ArxRecipe.
defaults:
  - /hydroplan/model/arx@_global_
