# flexbsp plan bids plan-bids.yaml --out out
# Made-up prices. The farm's battery would charge faster if its lane could hold the voltage.
feeder: village.dss
start: 2026-01-12
timezone: Europe/Rome
retail_per_mwh: 130
incentive_per_mwh: 15
voltage_pu: [0.95, 1.05]
load_shape: [0.4, 0.35, 0.35, 0.35, 0.4, 0.5, 0.7, 0.85, 0.85, 0.8, 0.75, 0.75, 0.75, 0.7, 0.7, 0.75, 0.85, 1, 1, 0.95, 0.85, 0.7, 0.55, 0.45]
price_min_per_mwh: [68, 61, 57, 55, 59, 70, 92, 115, 118, 104, 90, 82, 78, 77, 84, 98, 120, 148, 156, 138, 114, 96, 84, 74]
price_max_per_mwh: [95, 88, 83, 81, 86, 101, 134, 172, 178, 152, 131, 120, 114, 113, 123, 142, 176, 224, 240, 203, 166, 139, 119, 104]
# Add this once the market has cleared, and run it again.
cleared_price_per_mwh: [80, 72, 70, 66, 71, 84, 110, 150, 146, 126, 108, 99, 95, 92, 101, 119, 151, 190, 201, 168, 137, 115, 100, 88]
contracts:
  - {loads: [bakery, school], curtail_max_kw: 8, curtail_max_kwh: 40, incentive_per_mwh: 25}
  - {loads: [north, east, west], curtail_max_kw: 3, curtail_max_kwh: 15}
  - loads: [farm]
    battery: {capacity_kwh: 150, max_kw: 60, efficiency: 0.95}
