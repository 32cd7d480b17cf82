"""The drivers, which speak the protocol of each make of plug or relay.

`base` defines `Driver`, and each other module implements it for one make. A driver turns shed, restore and poll into
messages for its caller to send, and records what the device says when it says it. No driver waits for its device, so a
mute device delays no other. `hil.plugs` builds each driver from a portfolio's keys.
"""
