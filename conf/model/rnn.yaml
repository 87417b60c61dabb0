name: rnn
members: 4            # networks trained side by side; each scenario comes from one of them
hidden_size: 32       # of the recurrent unit
learning_rate: 0.003  # of AdamW
weight_decay: 0.1
max_epochs: 30        # an epoch is 20 batches
patience: 8           # epochs without a better validation score before stopping
holidays: SE          # country code, or null

price:
  horizon_days: 2     # length of the paths that training scores
  half_life_years: 4  # a day this much older counts half; null weighs all days alike
  knee: 1.0           # share of the mean magnitude above which the scale is logarithmic
  harmonics: 1        # of the seasonal mean
  dropout: 0.1        # in training
  batch_size: 40      # examples for each member
  climate_half_life_years: 3   # of the history that long paths resemble

inflow:
  horizon_days: 10
  half_life_years: null
  knee: 1.0
  harmonics: 3
  dropout: 0.03
  batch_size: 20
  climate_half_life_years: null
