name: One lake
plants:
- level_curve:
  - level_m: 97
    volume: 0
  - level_m: 103
    volume: 1000
  max_volume: 1000
  mean_inflow_m3s: 3
  min_flow_m3s: 0.2
  name: Lake
  reference_head_m: 100
  start_volume: 500
  tailwater_m: 0
  units:
  - curve:
    - discharge_m3s: 2
      power_mw: 1.5
    - discharge_m3s: 3
      power_mw: 2.4
    - discharge_m3s: 4
      power_mw: 4
    - discharge_m3s: 5
      power_mw: 4.7
    max_mw: 4.7
    min_mw: 1.5
    name: Large
    start_cost_eur: 60
  - curve:
    - discharge_m3s: 0.5
      power_mw: 0.4
    - discharge_m3s: 1.5
      power_mw: 1.4
    max_mw: 1.4
    min_mw: 0.4
    name: Small
    start_cost_eur: 20
  unstorable_inflow_share: 0.1
timezone: Europe/Stockholm
volume_unit: HE
