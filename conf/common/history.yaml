# @package _global_
prices: null          # file of price history
area: null            # its column, where that is not `price`
inflows: null         # file of daily inflow history
