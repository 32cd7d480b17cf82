"""What goes wrong, to whom and when. All of it follows from the seed."""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

BROKER = "broker"
EVERYBODY = "every part"


class FaultType(StrEnum):
    DELAY = "delay"
    REORDER = "reordering"
    LOSS = "loss"
    DUPLICATE = "duplicates"
    MUTE = "mute"
    DEAF = "deaf"
    PARTITION = "partition"
    RESTART = "restart"
    CLOCK = "clock jump"
    FREEZE = "frozen readings"
    ABSURD = "absurd readings"


_SIZES = {
    FaultType.DELAY: (1.0, 3.0, 8.0, 12.0, 30.0),
    FaultType.REORDER: (2.0, 5.0, 25.0),
    FaultType.LOSS: (0.05, 0.3, 0.9),
    FaultType.DUPLICATE: (1.0, 20.0),
    FaultType.CLOCK: (2.0, -2.0, 120.0, -120.0, -600.0, 3600.0),
    FaultType.ABSURD: (1000.0, -1000.0, 1e9, float("nan")),
}
_DURATIONS_S = (2, 6, 12, 25, 60, 150, 300)
_FAULTS = (4, 12)


@dataclass(frozen=True)
class Fault:
    kind: FaultType
    victim: str
    from_s: float
    until_s: float
    size: float
    """Seconds, the share lost, or what readings are multiplied by."""

    def __str__(self) -> str:
        size = f" ({self.size:g})" if self.kind in _SIZES else ""
        return f"{self.from_s:5.1f} to {self.until_s:5.1f} s  {self.victim}: {self.kind}{size}"


def draw_faults(dice: random.Random, parts: Sequence[str], duration_s: float) -> list[Fault]:
    """Times count from the start. A part has at most one restart and one clock jump at a time."""
    faults: list[Fault] = []
    for _ in range(dice.randint(*_FAULTS)):
        kind = dice.choice([*FaultType, FaultType.RESTART, FaultType.RESTART])
        victims = [*parts, parts[0]]  # The coordinator, twice as often.
        if kind in (FaultType.FREEZE, FaultType.ABSURD):
            victims = [part for part in parts if part.endswith("/loads")]
        elif kind is FaultType.CLOCK:
            victims += [EVERYBODY] * 2
        elif kind not in (FaultType.MUTE, FaultType.DEAF):
            victims += [BROKER] * 2
        from_s = round(dice.uniform(0, duration_s - 1), 1)
        until_s = min(from_s + dice.choice(_DURATIONS_S), duration_s)
        fault = Fault(kind, dice.choice(victims), from_s, until_s, dice.choice(_SIZES.get(kind, (0.0,))))
        if not any(_clash(fault, other) for other in faults):
            faults.append(fault)
    return sorted(faults, key=lambda fault: fault.from_s)


def _clash(one: Fault, other: Fault) -> bool:
    same_victim = one.victim == other.victim or EVERYBODY in (one.victim, other.victim)
    at_once = one.from_s <= other.until_s and other.from_s <= one.until_s
    return one.kind is other.kind and one.kind in (FaultType.RESTART, FaultType.CLOCK) and same_victim and at_once
