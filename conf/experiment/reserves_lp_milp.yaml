# @package _global_
# The reserve paper's third run: the relaxation's water values, with which the MILP is simulated.
defaults:
  - reserves

method:
  recursion: lp
