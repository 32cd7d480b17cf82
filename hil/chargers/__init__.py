"""Real chargers on OCPP 1.6J, as the fleet of an aggregator of kind `evcs`.

The `agent` is their gateway. Its `fleet` turns commands into a wanted limit for each connector, and behind a site limit
the `fuse` has the last word on those: it goes by each connector's `exposure`, and raises `alarms`.

The `server` accepts connections. On each, `rpc` carries the calls, the `inbox` records what the charger says, and the
`driver` prepares and polls it. Its `limiter` sends what is wanted, as `profiles` in whatever form the charger takes.

What is known outlasts a connection. A `charger` has its own `clock`, a record of its `obedience`, and one or more of
`connector`, each with its `meter` and the `limits` that it may hold. `samples` reads meter values, and `memory` keeps
on disk what the next agent needs.

Two limits act on a connector. Its *default* limit never lapses, and is set only behind a site limit. A *lease*
overrides it for the running session, and lapses by itself.
"""
