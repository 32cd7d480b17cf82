"""Emulators of real devices, which speak their wire protocols, quirks included.

They share no code with the drivers, so that a driver's mistake is not repeated in what tests it. `plug` models what all
plugs have, and `tasmota`, `shelly` and `zigbee` add each make's protocol. `charger` is an OCPP charge point with a car:
it talks through `ocpp_link`, and works out its limit with `charging_profile`.
"""
