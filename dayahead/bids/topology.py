"""Finds out whether an OpenDSS circuit is radial."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from scipy.cluster.hierarchy import DisjointSet

PHASES = (1, 2, 3)
"""The numbers of a bus's nodes that are phases. Ground is 0, and neutrals have higher numbers."""


class _Node(NamedTuple):
    bus: str
    number: int


def bus_of(name: str) -> str:
    """Return `farm` for a node or a connection such as `Farm.1.2`."""
    return name.partition(".")[0].lower()


def loop_closing_element(dss: Any) -> str | None:
    """Return the name of the first element that closes a loop, or None if the circuit is radial.

    Each phase counts apart, so a bank of single-phase regulators between two buses is no loop.
    """
    dss.Command("MakeBusList")
    connected: DisjointSet[_Node] = DisjointSet()
    for name in dss.PDElements.AllNames():
        dss.Circuit.SetActiveElement(name)
        if not dss.CktElement.Enabled():
            continue
        for near, far in _joined_nodes(dss.CktElement):
            connected.add(near)
            connected.add(far)
            were_apart = connected.merge(near, far)
            if not were_apart:
                return str(name)
    return None


def _joined_nodes(element: Any) -> Iterator[tuple[_Node, _Node]]:
    """Yield the phase nodes that an element joins, in pairs from its first terminal to each of its others."""
    buses = [bus_of(name) for name in element.BusNames()]
    node_numbers = element.NodeOrder()
    per_terminal = element.NumConductors()
    for terminal in range(1, len(buses)):
        for phase in range(element.NumPhases()):
            near = _Node(buses[0], node_numbers[phase])
            far = _Node(buses[terminal], node_numbers[terminal * per_terminal + phase])
            # IsOpen counts terminals and phases from 1.
            is_open = element.IsOpen(1, phase + 1) or element.IsOpen(terminal + 1, phase + 1)
            joins_phases = near.number in PHASES and far.number in PHASES
            if near.bus != far.bus and joins_phases and not is_open:
                yield near, far
