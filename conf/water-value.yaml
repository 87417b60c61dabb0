defaults:
  - common/run
  - common/history
  - common/forecast
  - common/models
  - common/generators
  - common/planning
  - method: week_ahead
  - market: nord_pool
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

out: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-water-value   # the folder to write to
