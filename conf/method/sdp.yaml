name: sdp
reserves: null        # whether reserve capacity is sold; null is where there are prices for it
max_reserve_mw: null  # null is all that the units allow
recursion: milp       # or lp, its relaxation
simulation: milp      # likewise
volumes: 21           # on the grid
inflow_nodes: 5       # in each week of the Markov chain
price_nodes: 5
reserve_nodes: 3
scenarios: 1000       # years to which the chain is fitted
chain: null           # a chain.json, in place of the generators
step_hours: 8
block_hours: 8        # reserves are sold for these hours of all working days, or of the weekend
tolerance: 0.001      # of the water values' change in a year, and of the table's error in a week
max_passes: 50        # backward over the year
tabulate: true        # false solves the week in every state and pass, which suits only small grids
max_solves: 4096      # of the week, for a table
years: 1000           # to simulate
