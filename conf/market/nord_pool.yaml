floor: -600            # EUR/MWh
cap: 4000
fee: 0.04              # EUR/MWh sold
imbalance_fee: 0.11    # EUR/MWh short or in surplus
peak_penalty: 0.15     # share of the price, 08:00 to 20:00 local
offpeak_penalty: 0.10
block_max_mw: 900
block_min_hours: 3
max_blocks: 50
price_tick: 0.01       # EUR/MWh
volume_tick: 0.1       # MW
max_points: 200
