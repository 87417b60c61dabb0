# A plant like Maudal, in case B of Helseth et al. (see docs/reserves.md). The volume, the units' limits and
# their start costs are the paper's. What is marked as assumed is not published, and is our guess.
name: Maudal B
timezone: Europe/Oslo
volume_unit: Mm3
spill: controlled
plants:
  - name: Maudal
    max_volume: 63
    start_volume: 40                # assumed
    inflow_from: {Bulken: 0.063}    # assumed: 140 Mm³ a year, in the rhythm of NVE's gauge at Bulken
    min_flow_m3s: 0.5               # assumed
    unstorable_inflow_share: 0.15   # assumed
    tailwater_m: 255                # assumed, as are the heads and levels
    reference_head_m: 290
    level_curve:
      - {volume: 0, level_m: 537}
      - {volume: 25, level_m: 544}
      - {volume: 63, level_m: 551}
    units:
      - name: Large Pelton
        min_mw: 2.34
        max_mw: 16.06
        start_cost_eur: 100
        curve:  # assumed
          - {discharge_m3s: 0.9863, power_mw: 2.270}
          - {discharge_m3s: 1.4248, power_mw: 3.459}
          - {discharge_m3s: 1.8788, power_mw: 4.648}
          - {discharge_m3s: 2.3396, power_mw: 5.838}
          - {discharge_m3s: 2.7926, power_mw: 7.027}
          - {discharge_m3s: 3.2357, power_mw: 8.216}
          - {discharge_m3s: 3.6888, power_mw: 9.406}
          - {discharge_m3s: 4.1491, power_mw: 10.595}
          - {discharge_m3s: 4.6163, power_mw: 11.784}
          - {discharge_m3s: 5.0919, power_mw: 12.974}
          - {discharge_m3s: 5.5818, power_mw: 14.163}
          - {discharge_m3s: 6.0890, power_mw: 15.352}
          - {discharge_m3s: 6.6074, power_mw: 16.542}
      - name: Small Pelton
        min_mw: 0.97
        max_mw: 8.79
        start_cost_eur: 50
        curve:  # assumed
          - {discharge_m3s: 0.4214, power_mw: 0.941}
          - {discharge_m3s: 0.6776, power_mw: 1.617}
          - {discharge_m3s: 0.9335, power_mw: 2.293}
          - {discharge_m3s: 1.1927, power_mw: 2.969}
          - {discharge_m3s: 1.4531, power_mw: 3.645}
          - {discharge_m3s: 1.7048, power_mw: 4.321}
          - {discharge_m3s: 1.9617, power_mw: 4.997}
          - {discharge_m3s: 2.2221, power_mw: 5.673}
          - {discharge_m3s: 2.4866, power_mw: 6.349}
          - {discharge_m3s: 2.7561, power_mw: 7.025}
          - {discharge_m3s: 3.0343, power_mw: 7.702}
          - {discharge_m3s: 3.3218, power_mw: 8.378}
          - {discharge_m3s: 3.6164, power_mw: 9.054}
