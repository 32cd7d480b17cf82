# The case of Conte and others: 200 homes with a car, a battery, cooling, PV and two appliances each.
#   flexbsp plan homes plan-homes-200.yaml --out out
start: 2026-07-15
timezone: Europe/Rome
import_price_per_kwh: 0.2
reserve_price_per_kwh: 1
market_reserve_price_per_kwh: 5
symmetric_reserve: true
risk: 0.05
count: 200
