# Real plugs, a relay and a charger beside 4,000 simulated fridges. With no hardware at all:
#   GARAGE_PASSWORD=anything flexbsp hil bench lab.yaml --emulate --out out
site: lab
timezone: Europe/Rome
broker: mqtt://127.0.0.1:1883 # The one that the plugs use.
aggregators:
  - {name: fridges, kind: ter, count: 4000}
  - name: lab
    kind: plugs
    devices:
      - {name: boiler, driver: tasmota, topic: plug_a1, rated_kw: 1.2, min_on_s: 60, min_off_s: 60, max_off_s: 900}
      - {name: heater, driver: shelly, topic: shellyplugsg3-0a1b2c3d4e5f, rated_kw: 2}
      - {name: kettle, driver: zigbee2mqtt, topic: kitchen/kettle, rated_kw: 1.5}
      - {name: pump, driver: gpio, pin: 17, rated_kw: 0.8}
  - name: cars
    kind: evcs
    max_kw: 7.36
    ocpp:
      host: 127.0.0.1 # The address on the chargers' network, to let them in.
      port: 9000
      chargers:
        - {name: garage, password_env: GARAGE_PASSWORD}
