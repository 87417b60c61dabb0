name: week_ahead
scenarios: 32         # years that value the water
step_hours: 2         # in their first week; later steps are weeks
target_fill: null     # at their end; null is the river file's start volumes
tolerance: 0.002      # of a day's profit, by which the cuts may overstate
max_trials: 256       # points at which to try a cut
