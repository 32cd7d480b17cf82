"""Hardware in the loop: real plugs, relays and chargers as the loads of an aggregator.

`devices` declares their keys, and `plugs` registers each kind of plug. The `agent` takes an aggregator's commands off
the bus and hands them to a `bank` of plugs, which decides each relay's state. For each plug, a `supervisor` sees that
the switch really happens, a `poller` keeps its readings fresh, `meters` says what its load draws, and one of the
`drivers` speaks its protocol and notes its `quirks`. `memory` keeps on disk which plugs are off. Chargers take a path
of their own, in `chargers`. The testbench uses `discovery` to find plugs and `probe` to measure each device, and the
`emulators` stand in for hardware that is not there.
"""
