# @package _global_
# The paper's one-year expansion study.
defaults:
  - override /market: paper
  - override /problem: expansion

start: 2027-01-01
days: 365
step: 1d
problem:
  discounting: false
  keep_water: false
saa:
  sizes: [500]
  evaluation: 512
  foresight_scenarios: 16
solver:
  gap: 0.001
