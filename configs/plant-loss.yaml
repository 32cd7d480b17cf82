# The loss of 880 MW, answered by 1,000 houses scaled up to match (Kilkki, 2018, section 3.3.1).
#   flexbsp study plant-loss.yaml --out out
site: north
timezone: Europe/Helsinki
duration_min: 1
grid: {lost_mw: 880, lost_at_min: 0.5, fleet_scale: 1100}
study: {runs: 200, latencies_s: [0.1, 1, 5], losses: [0, 0.1]}
aggregators:
  - {name: heating, kind: heaters, count: 1000}
activations:
  - {id: disturbance, service: fcr-d-up, start_min: 0, end_min: 30, capacity_kw: 800}
