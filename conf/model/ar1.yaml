name: ar1
lags: 1               # 2 follows a smooth river better
harmonics: 4          # of the seasonal mean
