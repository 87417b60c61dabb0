name: Station
timezone: Europe/Stockholm
volume_unit: Mm3
reservoirs:
  - name: Lake
    max_level_m: 142
    start_level_m: 137
    mean_inflow_m3s: 40
    end_value_eur: 8500
    level_curve: [{volume: 0, level_m: 130}, {volume: 12, level_m: 142}]
plants:
  - name: Main
    reservoir: Lake
    tailwater_m: 40
    qualified_mw: {fcr_n: 10, mfrr_up: 30}
    penstocks: [{name: P1, loss_factor: 0.0002}]
    units:
      - name: G1
        penstock: P1
        min_mw: 15
        max_mw: 44
        start_cost_eur: 300
        efficiency: {discharges_m3s: [18, 30, 42, 50], heads_m: [90, 100], percent: [[82, 90, 93, 91], [83, 91, 94, 92]]}
      - name: G2
        penstock: P1
        min_mw: 10
        max_mw: 30
        start_cost_eur: 200
        start_mwh: 1
        curve: [{discharge_m3s: 12, power_mw: 10}, {discharge_m3s: 35, power_mw: 30}]
