# @package _global_
price_model: se1      # a bundled name, or a checkpoint
inflow_model: skellefte   # the same, or `constant` for the river's mean inflows
