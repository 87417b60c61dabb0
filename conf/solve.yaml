defaults:
  - common/run
  - common/history
  - common/forecast
  - common/models
  - common/generators
  - common/planning
  - common/solving
  - method: week_ahead
  - solver: lshaped
  - market: nord_pool
  - _self_
  - problem: day_ahead  # last, since a problem may change other defaults
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

out: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-solve   # the folder to write to
days: null            # null is the problem's own horizon
step: null            # and its own step
n: null               # short for saa.sizes=[n]
resume: null          # the `out` of an interrupted run that sampled its scenarios

orders:               # names in the exported files; braces hold date, auction_date, area, period or resolution
  portfolio: PORTFOLIO
  area_code: null     # null follows `area`, the price history or the price generator
  auction_id: NOR_QH_DA_1-{auction_date}
  contract_id: NOR_QH_DA_1-{date}-{period}_{resolution}

saa:
  sizes: [1024, 2048]   # scenarios to plan on, tried in turn
  replications: 4     # fresh samples that bound a plan's distance from the best
  evaluation: 4096    # fresh scenarios behind the intervals
  foresight_scenarios: null   # how many of them estimate WS and EVPI; null is all
  tolerance: auto     # stop within this share of the best profit; for bids, auto is a quarter of their regret,
  tolerance_eur: 100  # or within this many EUR
  confidence: 0.95    # of the intervals
  time_limit: null    # seconds of planning; the evaluation follows
  sampling: sobol     # or plain
  resample: false     # true samples from `scenarios` as from a population
