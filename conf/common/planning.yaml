# @package _global_
state: null           # file of today's volumes and recent releases
fill: null            # or one share from 0 to 1 for all reservoirs
scenarios: null       # a scenario file, in place of the generators
workers: null         # processes; null is one per core
cluster: null         # a Dask scheduler's address, in place of local processes
