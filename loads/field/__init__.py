"""Field conditions: the delays, outages and errors between a gateway and its simulated devices.

`conditions` holds the keys, and `traits` says what they apply to in each kind of device. The `FieldLink` in `link`
passes the gateway's commands down late, or not at all (`downlink`), and passes the devices' readings up now and then,
with errors (`uplink`). `outages` takes devices offline for both. No controller may import any of this.
"""
