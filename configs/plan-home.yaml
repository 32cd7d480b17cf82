# One home, to copy. Leave out any list of devices that yours does not have.
#   flexbsp plan homes plan-home.yaml --out out
start: 2027-01-15
timezone: Europe/Helsinki

# A value over the day is one number, a list (one for each step or each hour), or {file: prices.csv}.
import_price_per_kwh: [.09, .08, .08, .08, .09, .11, .18, .26, .28, .22, .18, .16,
                       .15, .15, .17, .21, .27, .32, .30, .24, .18, .14, .12, .10]
export_price_per_kwh: 0.05
reserve_price_per_kwh: 0.04 # What the home is paid for each kWh that it holds ready, in either direction.
market_reserve_price_per_kwh: 0.06 # What the aggregator is paid for it.
risk: 0.05 # How often a forecast error may outrun its margin.
outdoor: {forecast_c: -3, sigma_c: 0.2}

homes:
  - name: cottage
    max_import_kw: 9
    max_export_kw: 3 # PV that the home can neither use nor export is curtailed.
    base_load: {forecast_kw: 0.3, sigma_kw: 0.02}
    generators:
      - {name: pv, forecast_kw: [0, 0, 0, 0, 0, 0, 0, 0, 0, .1, .4, .7, .8, .6, .3, 0, 0, 0, 0, 0, 0, 0, 0, 0]}
    appliances:
      - name: dishwasher
        allowed: ["08:00-23:00"]
        phases: # A step is 15 min. A phase cannot be interrupted, but may wait for its turn.
          - {energy_kwh: 0.5, steps: 2, max_kw: 2}
          - {energy_kwh: 0.6, steps: 3, max_kw: 2, max_delay_steps: 2}
    vehicles: # Without departure, the plan may charge it in the evening, after the morning on which it left.
      - {name: car, capacity_kwh: 50, soc_increase: 0.2, max_kw: 3.7, allowed: ["18:00-07:00"], departure: "07:00"}
    batteries: # Without soc_end, the plan sells all that is in it before midnight.
      - {name: battery, capacity_kwh: 10, max_charge_kw: 4, max_discharge_kw: 4, soc_start: 0.5, soc_end: 0.5}
    thermal_loads:
      - {name: heat-pump, mode: heat, efficiency: 3, max_kw: 2.5, start_c: 21, min_c: 20, max_c: 23,
         resistance_c_per_kw: 6, capacitance_kwh_per_c: 4}
      - {name: fridge, mode: cool, inside: heat-pump, efficiency: 2, max_kw: 0.1, start_c: 5, min_c: 3, max_c: 7,
         resistance_c_per_kw: 300, capacitance_kwh_per_c: 0.02}
