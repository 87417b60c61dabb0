# @package _global_
# The reserve paper's study, at its size: case A, with the MILP in the recursion and in the simulation.
defaults:
  - override /method: sdp

river: maudal_a
start: 2027-01-04
price_model: no2_garch
reserve_model: no2_reserve
