defaults:
  - common/run
  - common/history
  - common/forecast
  - common/models
  - common/generators
  - common/planning
  - common/simulation
  - market: nord_pool
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

out: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-equivalent
policy: perfect       # that runs the river; or deterministic, rolling or ldr
held_out: 1           # so many of the last years only check the fit; years=null is then the coming ones

fit:
  population: 24      # stations in each generation of the search
  generations: 20
