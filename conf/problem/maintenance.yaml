# @package _global_
problem:
  name: maintenance
  levels: auto        # or quantiles, sigma, or a list of prices in EUR/MWh
  plants: null        # a list of names; null is all that have maintenance_hours
  hours: null         # local [from,to] for all stops, or {Rebnis:[7,17]} for some

solver:
  gap: 0.005
saa:
  sizes: [128, 256, 512, 1024, 2048]
  replications: 6
  evaluation: 2048
  tolerance: 0.01
