# A depot's vans charge overnight on mixed chargers, behind a limit that they share with the building. Try:
#   flexbsp simulate depot.yaml --out out
site: north
timezone: Europe/Rome
start: 2026-01-12T16:00:00+01:00
duration_min: 930
aggregators:
  - name: vans
    kind: evcs
    groups:
      - {count: 2, max_kw: 22, min_kw: 4.14}
      - {count: 8, max_kw: 11, min_kw: 4.14}
      - {count: 6, max_kw: 7.4}
    workplace: {arrival_h: 18, stay_h: 12.5, energy_kwh: 40}
    site_limit_kw: 120
    # Both lists are a local day, hour by hour from midnight.
    building_kw: [15, 15, 15, 15, 15, 30, 55, 70, 70, 70, 70, 70, 70, 70, 70, 70, 70, 65, 55, 45, 30, 20, 15, 15]
    price_per_mwh: [70, 60, 55, 55, 60, 90, 150, 200, 210, 180, 150, 140, 130, 130, 140, 160, 200, 260, 280, 260, 210, 160, 110, 80]
    flexibility_per_mwh: 30
activations:
  - {id: night, service: mfrr, start_min: 450, end_min: 510, delta_kw: -30} # From 23:30 to 00:30.
