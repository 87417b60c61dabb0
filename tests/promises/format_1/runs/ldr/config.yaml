out: runs/ldr
overwrite: false
prices: null
area: null
inflows: null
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
price_model: se1
inflow_model: skellefte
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
scenarios: month.csv
workers: 1
cluster: null
method:
  aggregate: true
  uncertainty: 0.1
  price_uncertainty: null
  inflow_uncertainty: null
  covariance: independent
  memory_weeks: null
  discount_rate: 0.03
  name: ldr
  scenarios: 512
  weeks: null
  closing_value: auto
  fills:
  - 0.5
