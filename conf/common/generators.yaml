# @package _global_
river: skellefte      # a bundled name, or a river file
start: null           # first local day; null is tomorrow
reserve_model: null   # a price generator for reserve capacity, in `sample` and for sdp
growth: 0             # of prices, per year; [0,0.04] draws a rate for each scenario
forward: null         # file of monthly prices, to which the scenarios are anchored
