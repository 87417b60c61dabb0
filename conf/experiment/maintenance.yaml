# @package _global_
# The paper's maintenance study, in which stored water is worth nothing.
defaults:
  - override /market: paper
  - override /problem: maintenance

start: 2027-01-15
water_value: 0
problem:
  levels: sigma
saa:
  sizes: [1000]
  replications: 4
  evaluation: 2000
