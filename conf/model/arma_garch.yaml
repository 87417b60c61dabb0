# Its keys and their defaults are those of the class hydroplan.GarchRecipe.
defaults:
  - /hydroplan/model/arma_garch@_global_
