# Its keys and their defaults are those of the class hydroplan.AutoregressionRecipe.
defaults:
  - /hydroplan/model/ar1@_global_
