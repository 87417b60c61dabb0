name: rnn
members: 4            # networks trained side by side; each scenario comes from one of them
hidden_size: 32
dropout: 0.1
learning_rate: 0.002
weight_decay: 0.1
max_epochs: 60        # an epoch is 20 batches
patience: 8           # epochs without a better validation score before stopping

price:
  horizon_days: 3     # length of the paths that training scores
  validation_days: 365
  half_life_years: 3  # a day this much older counts half; null weighs all days alike
  knee: 0.5           # share of the mean magnitude above which the scale is logarithmic
  harmonics: 1        # of the seasonal mean
  ridge: 100          # penalty on the linear path
  batch_size: 64

inflow:
  horizon_days: 28
  validation_days: 730
  half_life_years: null
  knee: 0.02
  harmonics: 6
  ridge: 1
  batch_size: 16
