"""Field conditions: what lies between a gateway and its simulated devices.

`conditions` holds the keys. A `FieldLink` passes the gateway's commands down late, or not at all (`downlink`), and
passes the devices' readings up now and then, with errors (`uplink`). No controller may import any of this.
"""
