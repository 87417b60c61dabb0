name: lshaped
gap: 0.001            # relative gap to prove
max_iterations: 1000  # passes over the scenarios
