"""Draws a trial's faults: what goes wrong, to which part, and when."""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from bspcore.part import COORDINATOR

# The victims that are not the name of one part.
BROKER = "broker"
EVERYBODY = "every part"


class FaultType(StrEnum):
    """What happens to the victim while a fault lasts. `size` is the fault's own."""

    DELAY = "delay"
    """Its messages come `size` seconds late."""
    REORDER = "reordering"
    """Each of its messages comes late by a random time of up to `size` seconds."""
    LOSS = "loss"
    """The share `size` of its messages is lost."""
    DUPLICATE = "duplicates"
    """Each of its messages comes a second time, up to `size` seconds after the first."""
    MUTE = "mute"
    """It cannot send."""
    DEAF = "deaf"
    """It cannot receive."""
    PARTITION = "partition"
    """It can neither send nor receive."""
    RESTART = "restart"
    """It is down. A part comes back without what it had in memory."""
    CLOCK = "clock jump"
    """Its clock is `size` seconds ahead."""
    FREEZE = "frozen readings"
    """Its readings keep coming, but no longer change."""
    ABSURD = "absurd readings"
    """Its readings of power are multiplied by `size`, after an offset."""


_SIZES = {
    FaultType.DELAY: (1.0, 3.0, 8.0, 12.0, 30.0),
    FaultType.REORDER: (2.0, 5.0, 25.0),
    FaultType.LOSS: (0.05, 0.3, 0.9),
    FaultType.DUPLICATE: (1.0, 20.0),
    FaultType.CLOCK: (2.0, -2.0, 120.0, -120.0, -600.0, 3600.0),
    FaultType.ABSURD: (1000.0, -1000.0, 1e9, float("nan")),
}
_NO_SIZE = (0.0,)
_TYPES = (*FaultType, FaultType.RESTART, FaultType.RESTART)
"""A restart is three times as likely as each of the others."""
_DURATIONS_S = (2, 6, 12, 25, 60, 150, 300)
_FEWEST_DRAWS = 4
_MOST_DRAWS = 12


@dataclass(frozen=True)
class Fault:
    """One thing that goes wrong for a while."""

    kind: FaultType
    victim: str
    """The name of a part, `BROKER` or `EVERYBODY`."""
    from_s: float
    until_s: float
    size: float
    """Seconds, a share or a factor, as `FaultType` says."""

    def __str__(self) -> str:
        size = f" ({self.size:g})" if self.kind in _SIZES else ""
        return f"{self.from_s:5.1f} to {self.until_s:5.1f} s  {self.victim}: {self.kind}{size}"


def draw_faults(rng: random.Random, parts: Sequence[str], duration_s: float) -> list[Fault]:
    """Return faults that lie between 0 and `duration_s`, in the order in which they begin."""
    faults: list[Fault] = []
    for _ in range(rng.randint(_FEWEST_DRAWS, _MOST_DRAWS)):
        kind = rng.choice(_TYPES)
        from_s = round(rng.uniform(0, duration_s - 1), 1)
        until_s = min(from_s + rng.choice(_DURATIONS_S), duration_s)
        victim = rng.choice(_possible_victims(kind, parts))
        size = rng.choice(_SIZES.get(kind, _NO_SIZE))
        fault = Fault(kind, victim, from_s, until_s, size)
        if not any(_clash(fault, other) for other in faults):
            faults.append(fault)
    return sorted(faults, key=lambda fault: fault.from_s)


def _possible_victims(kind: FaultType, parts: Sequence[str]) -> list[str]:
    """Return whom this type of fault can strike. Whoever is listed twice is struck twice as often."""
    if kind in (FaultType.FREEZE, FaultType.ABSURD):
        return [part for part in parts if part.endswith("/loads")]
    victims = [*parts, COORDINATOR]
    if kind is FaultType.CLOCK:
        return [*victims, EVERYBODY, EVERYBODY]
    if kind in (FaultType.MUTE, FaultType.DEAF):
        return victims
    return [*victims, BROKER, BROKER]


def _clash(one: Fault, other: Fault) -> bool:
    """Tell whether the two would give one victim two restarts, or two clock jumps, at the same time."""
    if one.kind is not other.kind or one.kind not in (FaultType.RESTART, FaultType.CLOCK):
        return False
    same_victim = one.victim == other.victim or EVERYBODY in (one.victim, other.victim)
    at_once = one.from_s <= other.until_s and other.from_s <= one.until_s
    return same_victim and at_once
