name: extensive
gap: 0.001            # relative gap to prove; a linear problem is solved exactly
backend: highs        # any Pyomo solver
options: {}           # that solver's own, such as +solver.options.solver=ipm
