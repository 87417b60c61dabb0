name: lshaped
gap: 0.0002           # relative gap to prove
max_iterations: 1000  # passes over the scenarios
