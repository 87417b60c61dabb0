# Its keys and their defaults are those of the class hydroplan.ReserveOffers.
defaults:
  - /hydroplan/problem/reserves@_global_
