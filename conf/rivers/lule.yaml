# Capacities and volumes: Table 2.1 of the rolling-horizon thesis (docs/long-term.md). Discharges: Leif Kuhlin's plant register.
# No travel times are published, and the start, 60% full, is assumed. Letsi's volume may be a tenth of the true one.
name: Luleälven
timezone: Europe/Stockholm
volume_unit: HE
spill: controlled
plants:
  - name: Ritsem
    capacity_mw: 320
    max_discharge_m3s: 240
    max_volume: 177780
    start_volume: 106668
    downstream: Vietas
    mean_inflow_m3s: 41.4
  - name: Vietas
    capacity_mw: 320
    max_discharge_m3s: 530
    max_volume: 1989000
    start_volume: 1193400
    downstream: Porjus
    mean_inflow_m3s: 170.1
  - name: Porjus
    capacity_mw: 465
    max_discharge_m3s: 930
    max_volume: 175500
    start_volume: 105300
    downstream: Harsprånget
    mean_inflow_m3s: 34.5
  - name: Harsprånget
    capacity_mw: 1001
    max_discharge_m3s: 1119
    max_volume: 1778
    start_volume: 1067
    downstream: Ligga
    mean_inflow_m3s: 1.8
  - name: Ligga
    capacity_mw: 367
    max_discharge_m3s: 1087
    max_volume: 1500
    start_volume: 900
    downstream: Messaure
    mean_inflow_m3s: 3.2
  - name: Messaure
    capacity_mw: 442
    max_discharge_m3s: 615
    max_volume: 14700
    start_volume: 8820
    downstream: Porsi
    mean_inflow_m3s: 12.8
  - name: Seitevare
    capacity_mw: 225
    max_discharge_m3s: 135
    max_volume: 466000
    start_volume: 279600
    downstream: Parki
    mean_inflow_m3s: 60.0
  - name: Parki
    capacity_mw: 20
    max_discharge_m3s: 200
    max_volume: 131900
    start_volume: 79140
    downstream: Randi
    mean_inflow_m3s: 53.6
  - name: Randi
    capacity_mw: 86
    max_discharge_m3s: 485
    max_volume: 27200
    start_volume: 16320
    downstream: Akkats
    mean_inflow_m3s: 14.8
  - name: Akkats
    capacity_mw: 158
    max_discharge_m3s: 450
    max_volume: 11500
    start_volume: 6900
    downstream: Letsi
    mean_inflow_m3s: 54.5
  - name: Letsi
    capacity_mw: 456
    max_discharge_m3s: 369
    max_volume: 1900
    start_volume: 1140
    downstream: Porsi
    mean_inflow_m3s: 5.6
  - name: Porsi
    capacity_mw: 272
    max_discharge_m3s: 950
    max_volume: 7500
    start_volume: 4500
    downstream: Laxede
    mean_inflow_m3s: 8.6
  - name: Laxede
    capacity_mw: 207
    max_discharge_m3s: 980
    max_volume: 19165
    start_volume: 11499
    downstream: Vittjärv
    mean_inflow_m3s: 7.9
  - name: Vittjärv
    capacity_mw: 30
    max_discharge_m3s: 690
    max_volume: 3610
    start_volume: 2166
    downstream: Boden
    mean_inflow_m3s: 32.4
  - name: Boden
    capacity_mw: 78
    max_discharge_m3s: 720
    max_volume: 220
    start_volume: 132
    mean_inflow_m3s: 0.4
