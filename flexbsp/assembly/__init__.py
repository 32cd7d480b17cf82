"""Turns a portfolio into the parts that run it.

For each aggregator it asks the kind for a controller and a gateway, and then adds the coordinator, the scripted
operator, frequency meters and, where real devices give way to them, emulators. The daemon and the simulation both
start from an `Assembly`, so they run the very same parts and differ only in their clock and their bus.
"""

from flexbsp.assembly.assembly import Assembly, part_names

__all__ = ["Assembly", "part_names"]
