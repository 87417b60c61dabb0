out: runs/solve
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
scenarios: scenarios.csv
workers: 1
cluster: null
method:
  name: week_ahead
  scenarios: 32
  step_hours: 2
  target_fill: null
  tolerance: 0.002
  max_trials: 256
water_value: auto
solver:
  gap: 0.001
  name: lshaped
  max_iterations: 1000
risk:
  weight: 0.0
  tail: 0.1
days: null
step: null
n: 8
problem:
  name: day_ahead
  levels: quantiles
  blocks: true
orders:
  portfolio: PORTFOLIO
  area_code: SE1
  auction_id: AUCTION-{auction_date}
  contract_id: AUCTION-{date}-{period}
saa:
  sizes:
  - 128
  - 256
  - 512
  - 1024
  - 2048
  replications: 6
  evaluation: 8
  foresight_scenarios: null
  tolerance: 9.0
  tolerance_eur: 100.0
  confidence: 0.95
  time_limit: null
  sampling: sobol
  resample: true
resume: null
