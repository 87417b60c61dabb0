format: 1
name: Stored river
timezone: Europe/Stockholm
volume_unit: Mm3
plants:
  - name: Övre
    capacity_mw: 40
    max_discharge_m3s: 50
    max_volume: 70
    start_volume: 30
    min_volume: 1
    downstream: Nedre
    discharge_delay_min: 90
    spill_to: sea
    spill_delay_min: 30
    max_spill_m3s: 200
    prior_discharge_m3s: 10
    min_flow_m3s: 1
    max_ramp_m3s_per_h: 30
    maintenance_hours: 2
    mean_inflow_m3s: 12
    limits:
      - {first_day: 05-15, last_day: 09-30, min_flow_m3s: 3, min_volume: 5, max_volume: 65}
      - {first_day: 2026-01-15, last_day: 2026-01-16, available_mw: 30}
  - name: Nedre
    segments:
      - {discharge_m3s: 45, mw_per_m3s: 0.5}
      - {discharge_m3s: 15, mw_per_m3s: 0.45}
    max_volume: 0.25
    start_volume: 0.125
    mean_inflow_m3s: 3
