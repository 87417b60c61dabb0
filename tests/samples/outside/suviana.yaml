# Figures from Borghetti, D'Ambrosio, Lodi and Martello, in Case Studies in Operations Research, chapter 8, as in
# gabrielmsidik/hydro_scheduling_optimization at 4df4cc9, attempt2.mod. The curve is at the start volume.
name: suviana
timezone: UTC
volume_unit: Mm3
reservoirs:
  - {name: lake, min_volume: 15, max_volume: 33, start_volume: 21.07858, end_volume: 21.07858, mean_inflow_m3s: 5.32}
plants:
  - name: plant
    reservoir: lake
    units:
      - name: turbine
        min_mw: 2.7973
        max_mw: 22.7613
        start_cost_eur: 75
        start_spill_m3s: 0.0583333
        curve:
          - {discharge_m3s: 8.5, power_mw: 2.7973}
          - {discharge_m3s: 15.2, power_mw: 8.0862}
          - {discharge_m3s: 21.9, power_mw: 13.1171}
          - {discharge_m3s: 28.6, power_mw: 17.1137}
          - {discharge_m3s: 35.3, power_mw: 21.7613}
          - {discharge_m3s: 42.0, power_mw: 22.7613}
pumps:
  - name: pump
    reservoir: sea
    upstream: lake
    segments: [{discharge_m3s: 27, mw_per_m3s: 0.796296296296}]
    fixed_speed: true
    start_cost_eur: 75
    start_mwh: 2
    reversible: turbine
