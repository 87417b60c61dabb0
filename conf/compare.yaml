defaults:
  - common/run
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

out: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-compare   # the folder to write to
runs: null            # the `out` of a sweep, or a folder of runs
show: null            # results to print and plot, such as [vrp,evpi]; runs.csv has all
