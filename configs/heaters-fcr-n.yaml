# FCR-N's sine tests switch the whole capacity every 10 s, which takes solid-state relays with no dwell to speak of.
#   flexbsp prequalify heaters-fcr-n.yaml --product fcr-n --out out
#   flexbsp prequalify heaters-fcr-n.yaml --product fcr-d-up --capacity-kw 1500 --out out
site: north
timezone: Europe/Helsinki
duration_min: 10
grid: {lost_mw: 100, lost_at_min: 1, fleet_scale: 100}
aggregators:
  - {name: heating, kind: heaters, count: 2000, min_on_s: 1, min_off_s: 1, fcr_d: dynamic}
activations:
  - {id: normal, service: fcr-n, start_min: 0, end_min: 10, capacity_kw: 1500}
