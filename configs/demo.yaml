# The reference portfolio, which `flexbsp demo` plays.
site: demo
timezone: Europe/Rome
start: 2026-01-12T09:30:00+01:00
duration_min: 28
seed: 1
frequency: {file: demo-frequency.csv} # Made up: the loss of a plant, and the recovery from it.
contracts: # Made-up prices, for `flexbsp report`.
  fcr: {availability_per_mw_h: 40, penalty_per_mwh: 300}
  afrr: {availability_per_mw_h: 25, exercise_per_mwh: 90, penalty_per_mwh: 300}
  mfrr: {availability_per_mw_h: 10, exercise_per_mwh: 180, penalty_per_mwh: 300}
aggregators:
  - {name: fridges, kind: ter, count: 4000}
  - {name: chargers, kind: evcs, count: 25, max_kw: 8}
  - {name: pumps, kind: wbps, count: 1000}
activations: # Minutes from the start. A negative delta_kw sheds.
  - {id: follow-frequency, service: fcr, start_min: 1, end_min: 7, capacity_kw: 30}
  - {id: shed, service: mfrr, start_min: 8, end_min: 18, delta_kw: -100}
  - {id: absorb, service: afrr, start_min: 22, end_min: 27, delta_kw: 40}
