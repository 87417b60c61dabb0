# @package _global_
known: null           # file of inputs known in advance, such as a wind forecast
seed: 0               # the same seed gives the same files
