# @package _global_
water_value: auto     # or a flat price in EUR/MWh, or a water_value.json

risk:
  weight: 0           # of CVaR against expected profit, from 0 to 1
  tail: 0.1           # CVaR is the mean profit in this worst share of the scenarios
