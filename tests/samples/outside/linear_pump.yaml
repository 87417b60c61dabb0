# Figures from EnergyModelsX/EnergyModelsRenewableProducers.jl at 074f21b, examples/detailed_hydro_power.jl (MIT).
# Here the reservoirs start and end half full.
name: linear_pump
timezone: UTC
volume_unit: Mm3
reservoirs:
  - {name: upper, max_volume: 10, start_volume: 5, end_volume: 5, max_spill_m3s: 20, mean_inflow_m3s: 10}
  - {name: lower, max_volume: 10, start_volume: 5, end_volume: 5, max_spill_m3s: 0, mean_inflow_m3s: 0}
plants:
  - name: upper_plant
    reservoir: upper
    downstream: lower
    segments: &turbine [{discharge_m3s: 10, mw_per_m3s: 1}, {discharge_m3s: 12, mw_per_m3s: 0.833333333333}]
  - {name: lower_plant, reservoir: lower, segments: *turbine}
pumps:
  - name: pump
    reservoir: lower
    upstream: upper
    segments: [{discharge_m3s: 12, mw_per_m3s: 1.25}, {discharge_m3s: 8, mw_per_m3s: 1.875}]
