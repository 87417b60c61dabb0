name: arma_garch
harmonics: 3          # of the seasonal mean
knee: 0.1             # share of the mean magnitude above which the scale is logarithmic; 1 suits prices that cross zero
