name: arx
window_days: 1095     # the last days, to which it is fitted
error_days: 182       # the last days, whose residuals make the scenarios
ridge: 30             # penalty on the coefficients
