defaults:
  - common/run
  - common/history
  - common/forecast
  - common/models
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

out: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-score   # the folder to write to
start: null           # null is the day after training, or else a year before the history ends
days: null            # null is to the end of the history
horizon_days: null    # of each forecast; null is 1 for prices, 7 and 28 for inflows
every_days: null      # between forecasts; null is 1 for prices, 7 for inflows
n: 200                # samples in each forecast
