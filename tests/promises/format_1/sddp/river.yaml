name: One lake
plants:
- max_volume: 9000
  name: Lake
  segments:
  - discharge_m3s: 20
    mw_per_m3s: 1
  start_volume: 2000
timezone: UTC
volume_unit: HE
