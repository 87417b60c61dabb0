name: arma_garch
harmonics: 3          # of the seasonal mean
knee: 0.1             # as for rnn; 1 suits prices that cross zero
