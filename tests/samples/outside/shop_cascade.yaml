# Figures from sintefenergy/shop-documentation at 7a3f05f, book/examples/yaml_standard/basic_model.yaml.
# The curves are at the start levels, with each unit alone on its penstock.
name: shop_cascade
timezone: UTC
volume_unit: Mm3
reservoirs:
  - {name: upper, max_volume: 39, start_volume: 32.77, end_value_eur: 19542.268046, mean_inflow_m3s: 0}
  - {name: lower, max_volume: 97.5, start_volume: 56.5416667, end_value_eur: 2052.249159, mean_inflow_m3s: 60}
plants:
  - name: A
    reservoir: upper
    downstream: lower
    units:
      - name: A1
        min_mw: 60.0
        max_mw: 120.0
        start_cost_eur: 500
        running: true
        curve: &a
          - {discharge_m3s: 30.38, power_mw: 60.0}
          - {discharge_m3s: 32.78, power_mw: 65.5}
          - {discharge_m3s: 35.11, power_mw: 70.872}
          - {discharge_m3s: 37.45, power_mw: 76.29}
          - {discharge_m3s: 39.78, power_mw: 81.712}
          - {discharge_m3s: 42.11, power_mw: 87.16}
          - {discharge_m3s: 44.44, power_mw: 92.612}
          - {discharge_m3s: 46.77, power_mw: 97.957}
          - {discharge_m3s: 49.1, power_mw: 103.047}
          - {discharge_m3s: 51.43, power_mw: 107.941}
          - {discharge_m3s: 53.76, power_mw: 112.485}
          - {discharge_m3s: 56.1, power_mw: 116.755}
          - {discharge_m3s: 57.92, power_mw: 120.0}
      - name: A2
        min_mw: 60.0
        max_mw: 120.0
        start_cost_eur: 500
        running: true
        curve: *a
  - name: B
    reservoir: lower
    units:
      - name: B1
        min_mw: 100.0
        max_mw: 180.0
        start_cost_eur: 600
        running: true
        curve:
          - {discharge_m3s: 133.21, power_mw: 100.0}
          - {discharge_m3s: 137.03, power_mw: 102.952}
          - {discharge_m3s: 147.51, power_mw: 110.982}
          - {discharge_m3s: 158, power_mw: 118.922}
          - {discharge_m3s: 168.53, power_mw: 126.771}
          - {discharge_m3s: 179.01, power_mw: 134.439}
          - {discharge_m3s: 189.5, power_mw: 141.947}
          - {discharge_m3s: 199.98, power_mw: 149.26}
          - {discharge_m3s: 210.47, power_mw: 156.369}
          - {discharge_m3s: 220.95, power_mw: 163.24}
          - {discharge_m3s: 231.44, power_mw: 169.865}
          - {discharge_m3s: 241.92, power_mw: 176.211}
          - {discharge_m3s: 248.44, power_mw: 180.0}
      - name: B2
        min_mw: 30.0
        max_mw: 55.0
        start_cost_eur: 200
        running: true
        curve: &small
          - {discharge_m3s: 43.13, power_mw: 30.0}
          - {discharge_m3s: 44.2, power_mw: 30.885}
          - {discharge_m3s: 47.58, power_mw: 33.686}
          - {discharge_m3s: 50.97, power_mw: 36.497}
          - {discharge_m3s: 54.36, power_mw: 39.302}
          - {discharge_m3s: 57.75, power_mw: 42.084}
          - {discharge_m3s: 61.13, power_mw: 44.828}
          - {discharge_m3s: 64.51, power_mw: 47.529}
          - {discharge_m3s: 67.89, power_mw: 50.174}
          - {discharge_m3s: 71.27, power_mw: 52.754}
          - {discharge_m3s: 74.3, power_mw: 55.0}
      - name: B3
        min_mw: 30.0
        max_mw: 55.0
        start_cost_eur: 200
        running: true
        curve: *small
      - name: B4
        min_mw: 30.0
        max_mw: 55.0
        start_cost_eur: 200
        running: true
        curve: *small
