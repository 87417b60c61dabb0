# @package _global_
prices: null          # price history: a file, a glob or [a.csv,b.csv]
area: null            # its bidding zone or column, where it has several
inflows: null         # inflow history, likewise

read:                 # for what a file does not say itself
  timezone: null      # of times without an offset; null is the local zone
  dates: null         # day_first or month_first
  decimal: null       # point or comma
  sheet: null         # of a workbook with several tables
  price_unit: null    # such as NOK/MWh or öre/kWh
  exchange_rate: null # how much of that currency one EUR buys
  inflow_unit: null   # such as l/s, cfs or Mm3/day
