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
  - problem: day_ahead
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

out: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-backtest   # the folder to write to
starts: null          # in place of `start`: several first days, each from the same state
days: 14              # from each
step: 1h              # or 15min
n: 256                # scenarios behind each day's bids
inflow_year: null     # a year of `inflows` that stands in for the first day's
revalue_days: 7       # between computed water values
confidence: 0.95      # of the stochastic bids' lead over the others
resume: null          # the `out` of an interrupted run
