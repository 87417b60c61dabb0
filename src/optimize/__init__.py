"""River and scenarios in, decisions out: the river, its Pyomo models, the solvers and their measures."""
