# A one-station equivalent, in which one HE is one MWh.
format: 1
name: Stored river
timezone: Europe/Stockholm
volume_unit: HE
plants:
- name: Stored river
  segments:
  - discharge_m3s: 52.88
    mw_per_m3s: 1.0
  - discharge_m3s: 17.627
    mw_per_m3s: 0.95
  - discharge_m3s: 0.001
    mw_per_m3s: 0.95
  max_volume: 25509.40576652602
  start_volume: 10942.582630098454
  min_volume: 363.92405063291136
  inflow_from:
    Övre: 1.310126582278481
    Nedre: 0.5
