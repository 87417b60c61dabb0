defaults:
  - common/run
  - common/history
  - common/forecast
  - model: rnn
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

out: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-train   # the folder to write to
until: null           # the last day to learn from
timezone: Europe/Stockholm   # whose days the history is cut into
quarters: null        # file of prices by the quarter, where `prices` has none
validation_days: null # held out for the scores; null is 365 for prices, 730 for inflows, a fifth at most
resume: null          # the `out` of an interrupted run
