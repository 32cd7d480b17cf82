"""Sums up what a gateway says of its devices, in a message whose size does not grow with their number."""

from collections import Counter
from collections.abc import Sequence

from bspcore.limits import PROBLEM_CHARACTERS, PROBLEMS_OF_A_FLEET
from bspcore.messages import DeviceCounts, FleetHealth
from bspcore.part import Device


def fleet_health(problems: Sequence[str], devices: Sequence[Device]) -> FleetHealth | None:
    """Return the first problems and the devices' counts, or None if there is neither, as with a simulated fleet."""
    if not (problems or devices):
        return None
    counts = None
    if devices:
        states = Counter(device.state for device in devices)
        counts = DeviceCounts(
            on=states["on"],
            shed=states["shed"],
            unavailable=states["unavailable"],
            silent=states["silent"],
            unmetered=sum(not device.is_metered for device in devices),
        )
    named = tuple(_short_line(problem) for problem in problems[:PROBLEMS_OF_A_FLEET])
    return FleetHealth(named, unnamed_problems=len(problems) - len(named), devices=counts)


def _short_line(problem: str) -> str:
    """Cut a problem to length. It may quote a device, so whatever could steer a terminal becomes a space."""
    if len(problem) > PROBLEM_CHARACTERS:
        problem = problem[: PROBLEM_CHARACTERS - 3] + "..."
    return "".join(character if character.isprintable() else " " for character in problem)
