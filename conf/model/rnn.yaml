name: rnn
members: 4            # networks trained side by side; each scenario comes from one of them
hidden_size: 32
learning_rate: 0.003
weight_decay: 0.1
max_epochs: 30        # an epoch is 20 batches
patience: 8           # epochs without a better validation score before stopping
holidays: SE          # country code, or null

price:
  horizon_days: 2     # length of the paths that training scores
  half_life_years: 4  # a day this much older counts half; null weighs all days alike
  knee: 1.0           # share of the mean magnitude above which the scale is logarithmic
  harmonics: 1        # of the seasonal mean
  ridge: 200          # penalty on the linear path
  seasonal_ridge: 3000  # and on its change with the season
  adaptive_share: 0.5 # of the linear forecast that is scaled to the last week's level and volatility
  volatility_power: 0 # to which the noise follows recent volatility, before any training
  tail: 0.4           # spread of the logarithm of a factor on each day's noise
  local_size: 16      # of the layer that the channels share; 0 leaves it out
  dropout: 0.1
  batch_size: 40
  stretch: 2.0        # training also sees history scaled by up to this factor, or its inverse,
  shift_days: 0       # and moved by up to this many days
  climate_half_life_years: 3   # of the history that long paths resemble
  climate_window_days: 30      # to each side of a date, that count as its season

inflow:
  horizon_days: 10
  half_life_years: null
  knee: 1.0
  harmonics: 3
  ridge: 30000
  seasonal_ridge: 10
  adaptive_share: 0
  volatility_power: 0.4
  tail: 0.7
  local_size: 8
  dropout: 0.03
  batch_size: 20
  stretch: 1.35
  shift_days: 8
  climate_half_life_years: null
  climate_window_days: 8
