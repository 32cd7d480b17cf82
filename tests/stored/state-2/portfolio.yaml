# The state beside this file was written from it, in virtual time. Never write that folder again.
site: north
timezone: Europe/Rome
start: 2026-01-12T09:30:00+01:00
contracts:
  mfrr: {availability_per_mw_h: 20, exercise_per_mwh: 150, penalty_per_mwh: 300}
aggregators:
  - {name: fridges, kind: ter, field: local}
  - {name: pumps, kind: wbps, field: cloud}
