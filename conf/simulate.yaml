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

out: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-simulate   # the folder to write to
policy: [deterministic, rolling, ldr]   # one or several of these, sdp and perfect
confidence: 0.95      # of the first policy's lead over the others
