out: backtest
overwrite: true
prices: prices.csv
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
inflow_model: constant
start: '2027-01-15'
river: river.yaml
market:
  floor: -600.0
  cap: 4000.0
  fee: 0.04
  imbalance_fee: 1.15
  peak_penalty: 0.15
  offpeak_penalty: 0.1
  block_max_mw: 900.0
  block_min_hours: 3
  max_blocks: 100
  price_tick: 0.01
  volume_tick: 0.1
  max_points: 200
  offer_limit: available
  timezone: Europe/Stockholm
reserve_model: null
growth:
- 0.0
- 0.0
forward: null
correlation: auto
state: null
fill: null
scenarios: null
workers: 1
cluster: null
method:
  name: week_ahead
  scenarios: 32
  step_hours: 2
  target_fill: null
  tolerance: 0.002
  max_trials: 256
water_value: 40.0
solver:
  name: lshaped
  gap: 0.0002
  max_iterations: 1000
risk:
  weight: 0.0
  tail: 0.1
starts: null
days: 2
step: 1h
n: 4
strategies:
- ladder
imbalance_prices: imbalance.csv
reserve_prices: markets.csv
reserve_share: 0.1
offers:
  products: null
  max_mw: null
  steps: 1
  pricing_scenarios: 2
inflow_year: null
revalue_days: 7
confidence: 0.95
problem:
  name: day_ahead
  levels: auto
  blocks: false
resume: null
