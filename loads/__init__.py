"""Simulated fleets of loads, the gateways that put a fleet on the bus, and a model of the grid.

A `gateway` takes an aggregator's commands, steps its fleet once a second and publishes the fleet's readings. If the
fleet is simulated, both may pass through the delays and errors of `field`. The fleets are `fridges`, `pumps`,
`chargers` (whose cars come from `visits`), `heaters` (switched by `relays`) and `homes`. Each keeps its devices in
arrays, and each device has a controller of its own that may overrule a command. Three gateways do more than pass
messages: `charger_gateway` keeps to a baseline alone, `threshold_gateway` answers the frequency, and that of `homes`
plans their days. `grid` turns the portfolio's power into a frequency. The gateways and `relays` also serve the
real devices in `hil`.
"""
