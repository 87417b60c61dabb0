floor: -600           # the lowest price, EUR/MWh
cap: 4000             # and the highest
fee: 0.04             # EUR/MWh sold
imbalance_fee: 1.15   # EUR/MWh short or in surplus
peak_penalty: 0.15    # on imbalance, as a share of the price, 08:00 to 20:00 local
offpeak_penalty: 0.10 # and at other times
block_max_mw: 900     # of one block order
block_min_hours: 3    # of the blocks that we consider
max_blocks: 100       # in the exported orders
price_tick: 0.01      # EUR/MWh
volume_tick: 0.1      # MW
max_points: 200       # prices that a day's exported curves share
offer_limit: available   # the most to offer in a period; a number is that multiple of the river's capacity
timezone: Europe/Stockholm   # of the market day, which is CET; null is the river's own
