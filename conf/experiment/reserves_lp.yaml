# @package _global_
# The reserve paper's second run: the relaxation throughout.
defaults:
  - reserves

method:
  recursion: lp
  simulation: lp
