# flexbsp plan request configs/plan-request.yaml --out out
# A made-up street. Its DSO wants more consumption under the midday sun, and less in the evening peak.
start: 2027-06-15
timezone: Europe/Rome
step_minutes: 60  # Steps count from 0, so here a step is the hour.

# Positive is more consumption. For a UFTP request, write `flex_request: FlexRequest.xml` instead.
request_kw: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 2, 5, 5, 2, 0, 0, 0, -3, -6, -5, -1, 0, 0]
# On each kWh over or under the request.
penalty_per_kwh: [0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.3,
                  0.3, 0.3, 0.3, 0.1, 0.1, 0.1, 0.6, 0.6, 0.6, 0.6, 0.1, 0.1]

# The part of a name before the slash is the household. `payment` is due if the start moves at all.
shiftable:
  - {name: no-1/washer, profile_kw: [1.4, 0.4], start_step: 18, earliest_step: 8, latest_step: 20, payment: 0.2}
  - {name: no-1/boiler, profile_kw: 2, steps: 3, start_step: 18, earliest_step: 0, latest_step: 21, payment: 0.35}
  - {name: no-2/dishwasher, profile_kw: [1.1, 0.7], start_step: 20, earliest_step: 12, latest_step: 22, payment: 0.15}
  - {name: no-2/dryer, profile_kw: [2.2, 1.2], start_step: 19, earliest_step: 10, latest_step: 19, payment: 0.3}
  - {name: no-3/pool-pump, profile_kw: 0.9, steps: 4, start_step: 7, earliest_step: 6, latest_step: 16, payment: 0.1}
  - {name: no-3/oven, profile_kw: [2.4], start_step: 19, earliest_step: 18, latest_step: 20, payment: 1.5}

# Intensity is a share of max_kw. The payment is on each kWh more or less than usual.
adjustable:
  - {name: no-1/cooler, max_kw: 2.5, start_step: 11, steps: 11, intensity: 0.6, min_intensity: 0.3, payment_per_kwh: 0.08}
  - {name: no-3/lights, max_kw: 0.4, start_step: 19, intensity: [0.8, 1, 1, 0.8], min_intensity: 0.6, payment_per_kwh: 0.12}
