name: day_ahead
levels: quantiles     # or sigma, or a list of prices in EUR/MWh
blocks: true          # false bids curves alone
