# Its keys and their defaults are those of the class hydroplan.Market.
defaults:
  - /hydroplan/market/nord_pool@_global_
