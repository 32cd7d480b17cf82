"""Runs a portfolio's parts in real time, over MQTT.

`daemon` chooses the addresses, starts the embedded `broker` if one is needed, and hands the parts to a `runtime`, which
connects and ticks them and feeds systemd's `watchdog`. `web` serves that runtime's health, `metrics` and `dashboard`,
and `logs` formats its log. Two things look at a daemon from outside: `client` talks to it as a system operator would,
and `settlement_report` writes out the `settlement_tables` of what its journal holds.
"""
