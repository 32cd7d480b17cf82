# 200 generated homes plan their day, and then deliver the reserves that they declared.
#   flexbsp simulate homes.yaml --out out
site: north
timezone: Europe/Rome
start: 2026-07-15T00:00:00+02:00
duration_min: 1440
aggregators:
  - {name: street, kind: homes, count: 200} # Or `file: plan-home.yaml`, for homes of your own.
activations: # Each is cut down to what the homes hold throughout it.
  - {id: morning, service: mfrr, start_min: 540, end_min: 600, delta_kw: -30}
  - {id: noon, service: mfrr, start_min: 720, end_min: 840, delta_kw: 40}
  - {id: afternoon, service: rr, start_min: 960, end_min: 1080, delta_kw: -40}
