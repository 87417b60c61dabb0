# A plant like Maudal, in case A of Helseth et al. (see docs/reserves.md). The volume, the units' limits and
# their start costs are the paper's. What is marked as assumed is not published, and is our guess.
name: Maudal A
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
      - name: Francis
        min_mw: 6.57
        max_mw: 21.11
        start_cost_eur: 100
        curve:  # assumed
          - {discharge_m3s: 2.8869, power_mw: 6.373}
          - {discharge_m3s: 3.4810, power_mw: 8.081}
          - {discharge_m3s: 4.0760, power_mw: 9.789}
          - {discharge_m3s: 4.6473, power_mw: 11.496}
          - {discharge_m3s: 5.1779, power_mw: 13.204}
          - {discharge_m3s: 5.7234, power_mw: 14.912}
          - {discharge_m3s: 6.3090, power_mw: 16.620}
          - {discharge_m3s: 6.9677, power_mw: 18.328}
          - {discharge_m3s: 7.7043, power_mw: 20.035}
          - {discharge_m3s: 8.5396, power_mw: 21.743}
      - name: Pelton
        min_mw: 0.49
        max_mw: 3.71
        start_cost_eur: 50
        curve:  # assumed
          - {discharge_m3s: 0.2089, power_mw: 0.475}
          - {discharge_m3s: 0.3215, power_mw: 0.779}
          - {discharge_m3s: 0.4377, power_mw: 1.084}
          - {discharge_m3s: 0.5557, power_mw: 1.388}
          - {discharge_m3s: 0.6707, power_mw: 1.692}
          - {discharge_m3s: 0.7850, power_mw: 1.996}
          - {discharge_m3s: 0.9012, power_mw: 2.300}
          - {discharge_m3s: 1.0196, power_mw: 2.605}
          - {discharge_m3s: 1.1407, power_mw: 2.909}
          - {discharge_m3s: 1.2651, power_mw: 3.213}
          - {discharge_m3s: 1.3939, power_mw: 3.517}
          - {discharge_m3s: 1.5264, power_mw: 3.821}
