# 10,000 heated houses sell 8 MW of static FCR-D up, and the grid loses a plant. Try:
#   flexbsp simulate heaters.yaml --out out
#   flexbsp prequalify heaters.yaml --product fcr-d-up --out out
#   flexbsp prequalify heaters.yaml --product fcr --capacity-kw 8000 --out out
site: north
timezone: Europe/Helsinki
duration_min: 20
grid: {lost_mw: 880, lost_at_min: 2, fleet_scale: 55} # With 54 others like it, 440 MW in all.
aggregators:
  - {name: heating, kind: heaters, count: 10000}
activations:
  - {id: disturbance, service: fcr-d-up, start_min: 0, end_min: 20, capacity_kw: 8000}
