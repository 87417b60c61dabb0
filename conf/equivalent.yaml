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

out: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-equivalent   # the folder to write to
policy: perfect       # that runs the river; or deterministic, rolling, ldr or sdp
held_out_years: 1     # so many of the last only check the fit; years=null is then the coming ones

fit:
  population: 24      # stations in each generation of the search
  generations: 20     # at most
