name: ldr
aggregate: true       # one reservoir of energy; false is the whole cascade
uncertainty: 0.1      # each week's price and inflow lie within this share of their means
price_uncertainty: null   # where they differ
inflow_uncertainty: null
covariance: generator # or independent
memory_weeks: null    # that a rule looks back, its own included; null is all
discount_rate: 0.03   # per year
weeks: null           # null is 52, or all of a scenario file
scenarios: 512        # behind the means and covariances
closing_value: auto   # EUR/MWh for water left at the end; auto is the mean price, or 0 with a scenario file
fills: [0.1, 0.3, 0.5, 0.7, 0.9]   # at which the water is valued, besides today's
