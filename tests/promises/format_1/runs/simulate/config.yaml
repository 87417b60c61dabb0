out: runs/simulate
overwrite: false
prices: prices.csv
area: null
inflows: inflows.csv
read:
  timezone: null
  dates: null
  decimal: null
  sheet: null
  price_unit: null
  exchange_rate: null
  inflow_unit: null
seed: 0
known: null
price_model: m/arma_garch/model.ckpt
inflow_model: m/ar1/model.ckpt
start: null
river: river.yaml
market:
  floor: -600.0
  cap: 4000.0
  fee: 0.04
  imbalance_fee: 0.11
  peak_penalty: 0.15
  offpeak_penalty: 0.1
  block_max_mw: 900.0
  block_min_hours: 3
  max_blocks: 50
  price_tick: 0.01
  volume_tick: 0.1
  max_points: 200
reserve_model: null
growth:
- 0.0
- 0.0
forward: null
state: null
fill: null
scenarios: null
workers: 1
cluster: null
years:
- 2026
inflow_years: null
weeks: 2
closing_value: auto
n: 4
forecast_every_weeks: 4
perfect:
  keep_energy: false
rolling:
  future: aggregated
  weeks: 2
  end: moving
  sustained: 0.8
  scenarios: 16
  years: null
  price_years: null
  probabilities: null
  gap: 0.0001
ldr:
  aggregate: true
  uncertainty: 0.1
  price_uncertainty: null
  inflow_uncertainty: null
  covariance: independent
  memory_weeks: null
  discount_rate: 0.03
  weeks: 52
  every_weeks: 4
  sustained: 0.8
sdp:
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
  units: true
policy:
- rolling
- perfect
confidence: 0.95
