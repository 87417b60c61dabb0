name: day_ahead
levels: auto          # follows marginal costs and the forecast; or quantiles, sigma, or a list of prices in EUR/MWh
blocks: true          # false bids curves alone
