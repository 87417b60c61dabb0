# @package _global_
# The paper's 20-year expansion study.
defaults:
  - override /market: paper
  - override /problem: expansion

start: 2027-01-01
days: 7300
step: 5d
problem:
  discounting: false
  keep_water: false
saa:
  sizes: [100]
  evaluation: 112
  foresight_scenarios: 4
solver:
  gap: 0.001
