# @package _global_
river: skellefte      # a bundled name, or a river file
price_model: se1      # a bundled name, or a checkpoint
inflow_model: skellefte   # the same, or `constant` for the river's mean inflows
start: null           # first local day; null is tomorrow
