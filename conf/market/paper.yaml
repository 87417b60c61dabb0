# The market of the two-stage paper and of release 1.0.0.
defaults:
  - nord_pool

floor: -600
cap: 4000
production_fee: 0
imbalance_fee: 0.11
least_penalty: 0
max_blocks: 50
offer_limit: 2
timezone: null
