# @package _global_
problem:
  name: schedule
  fixed_hours: 0      # whose discharge and spill are the same in all scenarios

solver:
  gap: 0.00001
saa:
  sizes: [128, 256, 512, 1024, 2048]
  replications: 6
