name: two_factor
window_days: 2190     # the last days, to which it is fitted
