# Its keys and their defaults are those of the class hydroplan.RnnRecipe.
defaults:
  - /hydroplan/model/rnn@_global_
