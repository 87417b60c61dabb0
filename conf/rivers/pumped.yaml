# A small river with pumped storage. It is fictional: every figure is made up.
name: Fictional pumped river
timezone: Europe/Stockholm
volume_unit: Mm3
reservoirs:
  - name: Tarn
    max_volume: 40
    start_volume: 22
    spill_to: sea
    mean_inflow_m3s: 3
    end_value_eur: 17000
  - name: High
    max_level_m: 512
    start_level_m: 506
    spill_to: Low
    mean_inflow_m3s: 2
    end_value_eur: 17000
    level_curve:
      - {volume: 0, level_m: 495}
      - {volume: 6, level_m: 506}
      - {volume: 12, level_m: 512}
  - name: Low
    max_volume: 4
    start_volume: 2
    spill_to: sea
    mean_inflow_m3s: 1.5
    end_value_eur: 4000
gates:
  - {name: Tunnel, reservoir: Tarn, downstream: High, max_flow_m3s: 6}
  - {name: Fishway, reservoir: Low, min_flow_m3s: 0.5, max_flow_m3s: 2}
plants:
  - {name: Main, reservoir: High, downstream: Low, capacity_mw: 58, max_discharge_m3s: 40, maintenance_hours: 4}
  - {name: Tail, reservoir: Low, capacity_mw: 9, max_discharge_m3s: 20, maintenance_hours: 3}
pumps:
  - name: Lift
    reservoir: Low
    upstream: High
    segments:
      - {discharge_m3s: 25, mw_per_m3s: 1.85}
    reversible: Main
