floor: -600           # the lowest price, EUR/MWh
cap: 4000             # and the highest
fee: 0.04             # EUR/MWh sold
imbalance_fee: 0.11   # EUR/MWh short or in surplus
peak_penalty: 0.15    # on imbalance, as a share of the price, 08:00 to 20:00 local
offpeak_penalty: 0.10 # and at other times
block_max_mw: 900     # of one block order
block_min_hours: 3
max_blocks: 50        # in the exported orders
price_tick: 0.01      # EUR/MWh
volume_tick: 0.1      # MW
max_points: 200       # on an exported curve
