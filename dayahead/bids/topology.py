"""Whether an OpenDSS circuit is radial."""

from collections.abc import Iterator
from typing import Any

from scipy.cluster.hierarchy import DisjointSet

PHASES = (1, 2, 3)

Node = tuple[str, int]


def bus_of(name: str) -> str:
    return name.partition(".")[0].lower()


def closing_element(dss: Any) -> str | None:
    """Return the first element that closes a loop. Each phase counts apart, so a bank of regulators is none."""
    dss.Command("MakeBusList")
    joined: DisjointSet[Node] = DisjointSet()
    for name in dss.PDElements.AllNames():
        dss.Circuit.SetActiveElement(name)
        for one, other in _links(dss.CktElement) if dss.CktElement.Enabled() else ():
            joined.add(one)
            joined.add(other)
            if not joined.merge(one, other):
                return str(name)
    return None


def _links(element: Any) -> Iterator[tuple[Node, Node]]:
    buses, nodes, width = list(map(bus_of, element.BusNames())), element.NodeOrder(), element.NumConductors()
    for end in range(1, len(buses)):
        for phase in range(element.NumPhases()):
            one, other = (buses[0], nodes[phase]), (buses[end], nodes[end * width + phase])
            is_open = element.IsOpen(1, phase + 1) or element.IsOpen(end + 1, phase + 1)
            if one[0] != other[0] and one[1] in PHASES and other[1] in PHASES and not is_open:
                yield one, other
