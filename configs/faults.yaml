# Something of each simulated fleet, for `flexbsp faults`.
site: faults
timezone: Europe/Rome
start: 2026-01-12T09:30:00+01:00
aggregators:
  - {name: fridges, kind: ter, count: 2000}
  - {name: chargers, kind: evcs, count: 12, site_limit_kw: 80}
  - {name: pumps, kind: wbps, count: 500}
  - {name: heating, kind: heaters, count: 40}
