# @package _global_
problem:
  name: schedule
  fixed_hours: 0      # whose discharge and spill are the same in all scenarios

solver:
  gap: 0.00001
