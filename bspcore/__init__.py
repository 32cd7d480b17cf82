"""What all the other packages share: messages, buses, clocks, settings and data files.

The coordinator, each aggregator and each gateway is a `part`, which decides without I/O. It yields `messages`, which a
`shell` encodes as `topics` says and publishes on a bus, either in memory (`bus`) or on a broker (`mqtt`, `address`).
The shell also ticks the part by a `clock`, and hands its slow work to `solving`. Every command is one of the `leases`.
`services`, `equipment` and `thresholds` hold what both ends of a message must agree on. `files` reads users' data into
`series` and `sessions`, and `settings` is the base of all that users configure. `broker_checks` finds out what a broker
drops in silence, and `ports` waits for a port that is busy.
"""
