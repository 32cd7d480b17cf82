# Case 1a: 40 kW within 20 s. The fridges answer first, then hand over to the slower fleets.
# From Diaz-Londono et al. (2022), table 4.
site: north
timezone: Europe/Rome
start: 2026-01-12T09:00:00+01:00
duration_min: 120
seed: 1
network: {latency_s: 0.2}
aggregators:
  - {name: fridges, kind: ter, count: 4000}
  - {name: chargers, kind: evcs, count: 25, max_kw: 8}
  - {name: pumps, kind: wbps, count: 1000}
activations:
  - {id: case-1a, service: fcr, start_min: 30, end_min: 90, delta_kw: -40}
