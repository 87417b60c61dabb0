# Figures from sintefenergy/shop-documentation at 7a3f05f, book/examples/yaml_standard/basic_model.yaml.
name: shop_heads
timezone: UTC
volume_unit: Mm3
reservoirs:
  - name: upper
    max_volume: 39
    start_volume: 32.77
    end_value_eur: 19542.268046
    mean_inflow_m3s: 0
    level_curve:
      - {volume: 0, level_m: 860}
      - {volume: 0.91, level_m: 862}
      - {volume: 1.87, level_m: 864}
      - {volume: 2.88, level_m: 866}
      - {volume: 5.07, level_m: 870}
      - {volume: 6.27, level_m: 872}
      - {volume: 7.56, level_m: 874}
      - {volume: 8.91, level_m: 876}
      - {volume: 10.34, level_m: 878}
      - {volume: 11.87, level_m: 880}
      - {volume: 13.53, level_m: 882}
      - {volume: 15.27, level_m: 884}
      - {volume: 17.11, level_m: 886}
      - {volume: 19.05, level_m: 888}
      - {volume: 21.1, level_m: 890}
      - {volume: 25.65, level_m: 894}
      - {volume: 27.96, level_m: 896}
      - {volume: 30.36, level_m: 898}
      - {volume: 35.18, level_m: 902}
      - {volume: 37.68, level_m: 904}
      - {volume: 39, level_m: 905}
  - name: lower
    max_volume: 97.5
    start_volume: 56.5416667
    end_value_eur: 2052.249159
    mean_inflow_m3s: 60
    level_curve:
      - {volume: 0, level_m: 650}
      - {volume: 2.275, level_m: 651.28}
      - {volume: 4.675, level_m: 652.55}
      - {volume: 7.2, level_m: 653.83}
      - {volume: 12.675, level_m: 656.38}
      - {volume: 15.675, level_m: 657.66}
      - {volume: 18.9, level_m: 658.94}
      - {volume: 22.275, level_m: 660.21}
      - {volume: 25.85, level_m: 661.49}
      - {volume: 29.675, level_m: 662.77}
      - {volume: 33.825, level_m: 664.04}
      - {volume: 38.175, level_m: 665.32}
      - {volume: 42.775, level_m: 666.6}
      - {volume: 47.625, level_m: 667.87}
      - {volume: 52.75, level_m: 669.15}
      - {volume: 64.125, level_m: 671.7}
      - {volume: 69.9, level_m: 672.98}
      - {volume: 75.9, level_m: 674.26}
      - {volume: 87.95, level_m: 676.81}
      - {volume: 94.2, level_m: 678.09}
      - {volume: 97.5, level_m: 679}
plants:
  - name: A
    reservoir: upper
    downstream: lower
    tailwater_m: 672
    penstocks: [{name: A, loss_factor: 0.001}]
    units:
      - name: A1
        penstock: A
        min_mw: 60
        max_mw: 120
        start_cost_eur: 500
        running: true
        efficiency: &a
          discharges_m3s: [28.12, 30.45, 32.78, 35.11, 37.45, 39.78, 42.11, 44.44, 46.77, 49.1, 51.43,
                            53.76, 56.1, 58.83]
          heads_m: [170, 200, 230]
          percent:
            - [85.8733, 87.0319, 88.0879, 89.0544, 89.9446, 90.7717, 91.5488, 92.2643, 92.8213, 93.109,
               93.217, 93.039, 92.657, 92.1746]
            - [86.7321, 87.9022, 88.9688, 89.945, 90.8441, 91.6794, 92.4643, 93.187, 93.7495, 94.0401,
               94.1492, 93.9694, 93.5836, 93.0964]
            - [87.5908, 88.7725, 89.8497, 90.8355, 91.7435, 92.5871, 93.3798, 94.1096, 94.6777, 94.9712,
               95.0813, 94.8998, 94.5101, 94.0181]
      - name: A2
        penstock: A
        min_mw: 60
        max_mw: 120
        start_cost_eur: 500
        running: true
        efficiency: *a
  - name: B
    reservoir: lower
    tailwater_m: 586
    penstocks: [{name: B_own, loss_factor: 0.0001}, {name: B_shared, loss_factor: 0.0002}]
    units:
      - name: B1
        penstock: B_own
        min_mw: 100
        max_mw: 180
        start_cost_eur: 600
        running: true
        efficiency: &large
          discharges_m3s: [126.54, 137.03, 147.51, 158, 168.53, 179.01, 189.5, 199.98, 210.47, 220.95,
                            231.44, 241.92, 252.45, 264.74]
          heads_m: [60]
          percent:
            - [92.7201, 93.2583, 93.7305, 94.1368, 94.4785, 94.7525, 94.9606, 95.1028, 95.179, 95.1892,
               95.1335, 95.0118, 94.8232, 94.5191]
      - name: B2
        penstock: B_shared
        min_mw: 30
        max_mw: 55
        start_cost_eur: 200
        running: true
        efficiency: &small
          discharges_m3s: [40.82, 44.2, 47.58, 50.97, 54.36, 57.75, 61.13, 64.51, 67.89, 71.27, 74.66,
                            78.04, 81.44, 85.4]
          heads_m: [60]
          percent:
            - [83.87, 85.1937, 86.3825, 87.4362, 88.3587, 89.1419, 89.7901, 90.3033, 90.6815, 90.9248,
               91.0331, 91.0063, 90.8436, 90.4817]
      - name: B3
        penstock: B_shared
        min_mw: 30
        max_mw: 55
        start_cost_eur: 200
        running: true
        efficiency: *small
      - name: B4
        penstock: B_shared
        min_mw: 30
        max_mw: 55
        start_cost_eur: 200
        running: true
        efficiency: *small
