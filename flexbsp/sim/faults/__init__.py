"""Seeded fault simulation: the real parts, each as if in a process of its own, under faults that follow from a seed.

`campaign` runs a `trial` for each seed. A trial draws the fleets' `field_conditions` and a `schedule` of faults, and
gives each part a `connection` through which those faults reach its messages and its clock. A `random_operator` calls on
the offer meanwhile. `invariants` checks the messages as they pass, and at the end `true_delivery` and `oscillation`
check what the devices truly drew. The same seed replays the same run, message for message.
"""
