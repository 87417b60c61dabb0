defaults:
  - common/run
  - common/history
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

out: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-convert   # the folder to write to
timezone: Europe/Stockholm   # the local zone, in which the times are written
