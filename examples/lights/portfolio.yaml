site: greenhouse
duration_min: 10
aggregators:
  - {name: lamps, kind: lights, count: 200}
  - {name: fridges, kind: ter}
activations:
  - {id: a, service: mfrr, start_min: 1, end_min: 6, delta_kw: -60}
