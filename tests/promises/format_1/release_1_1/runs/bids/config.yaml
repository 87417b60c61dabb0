out: runs/bids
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
river: station.yaml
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
state: state.csv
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
water_value: river
solver:
  name: lshaped
  gap: 0.0002
  max_iterations: 1000
risk:
  weight: 0.0
  tail: 0.1
sold: sold.csv
cleared: null
reserves: reserves.csv
state_time: '22:00:00'
days: null
step: null
n: null
problem:
  name: day_ahead
  levels:
  - 20.0
  - 35.0
  - 50.0
  blocks: true
orders:
  portfolio: PORTFOLIO
  area_code: null
  auction_id: NOR_QH_DA_1-{auction_date}
  contract_id: NOR_QH_DA_1-{date}-{period}_{resolution}
saa:
  sizes:
  - 512
  - 2048
  replications: 4
  evaluation: 256
  controls: 393216
  foresight_scenarios: null
  dispatch_scenarios: 32
  tolerance: auto
  tolerance_eur: 100.0
  confidence: 0.95
  time_limit: null
  sampling: sobol
  resample: false
resume: null
write_model: null
