defaults:
  - common/run
  - common/history
  - common/forecast
  - common/models
  - common/generators
  - market: nord_pool
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

out: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-sample   # the folder to write to
days: 1               # of the horizon
step: 1h              # 15min, 1h, or whole days such as 1d, 5d, 7d
n: 1000               # scenarios
sampling: sobol       # or plain
format: csv           # or parquet
