# @package _global_
problem:
  name: expansion
  max_total_mw: 1000  # to add, in all plants
  plant_max_mw: null  # such as {Rebnis:20,Sadva:0}
  cost_eur_mw: 790000 # of added capacity
  plant_cost_eur_mw: null   # likewise, for plants that differ
  life_years: 40      # over which that cost is spread
  discount_rate: 0.05 # per year
  discounting: true   # false is the paper's accounting
  keep_water: true    # each reservoir ends at or above its start

growth: [0, 0.04]
solver:
  gap: 0.0005
saa:
  sizes: [16, 32, 64]
  replications: 4
  tolerance: 0.02
  evaluation: 64
