# A flexbsp portfolio. Every key but an aggregator's name and kind has a default.
#   flexbsp check portfolio.yaml                  validate it, and say what was understood
#   flexbsp simulate portfolio.yaml --out out     play it in virtual time
#   flexbsp run portfolio.yaml --state state      run it live, with a dashboard at http://127.0.0.1:8080
# Power is in kW, and consumption is positive. Paths start from this file's folder.

site: main # Names the MQTT topics: flexbsp/main/...
timezone: UTC # For local days, and for data files that name no zone. Europe/Rome, say.

# Left out, an embedded broker serves this machine alone. `flexbsp mosquitto` sets up a secured one.
# broker: mqtt://127.0.0.1:1883

# Left out, a daemon takes the frequency from MQTT. `flexbsp series FILE` shows how a file is read.
# frequency: {file: frequency.csv}

aggregators:
  # These fleets are simulated, also in `flexbsp run`. `field` says how their devices report and obey: ideal, local
  # (every 10 s, a tenth of them deaf) or cloud (every minute, with commands up to 30 s late).
  - {name: fridges, kind: ter, count: 4000, field: local}
  - {name: pumps, kind: wbps, count: 1000, field: local}
  - {name: chargers, kind: evcs, count: 25, max_kw: 8, field: local}
  # - {name: heating, kind: heaters, count: 1000, field: local}
  # - {name: street, kind: homes, count: 20, field: local}

  # These are real plugs, which must be on your broker. `flexbsp hil bench` finds and measures them.
  # - {name: lab, kind: plugs, devices: [{name: boiler, driver: tasmota, topic: plug_a1, rated_kw: 1.2}]}

# What each service pays, for `flexbsp report`. These prices are made up.
contracts:
  mfrr: {availability_per_mw_h: 10, exercise_per_mwh: 180, penalty_per_mwh: 300, tolerance: 0.05, currency: EUR}

# A script, in minutes from the start, which `run` plays too. Remove it to take only your operator's activations.
activations:
  - {id: first, service: mfrr, start_min: 2, end_min: 17, delta_kw: -40}
