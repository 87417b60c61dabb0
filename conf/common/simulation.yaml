# @package _global_
years: null           # of `prices`, each run from the same state; null is the coming year
inflow_years: null    # of `inflows`, one for each; null is the same years
weeks: 52             # in each, from 1 January or from the day and month of `start`
closing_value: auto   # EUR/MWh for the change in stored water; auto is the year's mean price
n: 64                 # scenarios in each forecast
forecast_every_weeks: 4   # between forecasts

perfect:
  keep_energy: false  # true ends with the opening energy, whatever the closing value

rolling:              # also for policy=deterministic, which takes the scenarios' mean
  future: aggregated  # one reservoir by the week, or detailed: every plant by the day
  weeks: 52           # after the known one
  end: moving         # or constant, which also ends the run with its opening energy
  sustained: 0.8      # share of the power that the aggregated future can keep up
  scenarios: 16       # of the n
  years: null         # of `inflows` and `prices`, as scenarios in place of the generators
  price_years: null   # one for each, where they differ
  probabilities: null # one for each; null is equal
  gap: 0.0001         # to prove, as a share of the week's and the future's profit

ldr:                  # as in `water-value method=ldr`
  aggregate: true
  uncertainty: 0.1
  price_uncertainty: null
  inflow_uncertainty: null
  covariance: independent
  memory_weeks: null
  discount_rate: 0.03
  weeks: 52
  every_weeks: 4      # between solves
  sustained: 0.8      # as under rolling, for aggregate=true

sdp:                  # as in `water-value method=sdp`
  units: true         # false runs the plant as the other policies do: on its envelope, at one head
  reserves: null
  max_reserve_mw: null
  recursion: milp
  simulation: milp
  volumes: 21
  inflow_nodes: 5
  price_nodes: 5
  reserve_nodes: 3
  scenarios: 1000
  step_hours: 8
  block_hours: 8
  tolerance: 0.001
  max_passes: 50
  max_solves: 4096
