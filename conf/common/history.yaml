# @package _global_
prices: null          # file of price history
area: null            # its column, where that is not `price`
inflows: null         # file of daily inflow history
known: null           # file of inputs known in advance, such as a wind forecast
