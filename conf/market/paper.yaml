# The market of the two-stage paper and of release 1.0.0.
defaults:
  - nord_pool

imbalance_fee: 0.11
max_blocks: 50
offer_limit: 2
timezone: null
