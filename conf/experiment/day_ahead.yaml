# @package _global_
# The paper's day-ahead study.
defaults:
  - override /market: paper
  - override /problem: day_ahead

start: 2027-01-15
problem:
  levels: sigma
saa:
  sizes: [2000]
  replications: 4
  evaluation: 4000
  tolerance: 0.005
solver:
  gap: 0.001
