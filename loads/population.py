"""What the simulated fleets share: random differences between devices, and counters of their users' comfort."""

from collections.abc import Callable

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.times import HOUR_S

SPREAD = 0.15
"""A device's parameters differ from the nominal ones by up to this share, either way."""


def varied(rng: np.random.Generator, nominal: float, count: int, spread: float = SPREAD) -> Floats:
    """Return a parameter for each of `count` devices, drawn uniformly from nominal * (1 +- spread)."""
    return (nominal * rng.uniform(1 - spread, 1 + spread, count)).astype(np.float32)


class Discomfort:
    """Integrates the devices' mean absolute distance from their set-point, in degree-hours or bar-hours."""

    _EVERY_STEPS = 10

    def __init__(self) -> None:
        self.hours = 0.0
        self._steps = 0

    def note(self, distance: Callable[[], Floats], step_s: float) -> None:
        """Count one step. `distance` is a function because only every tenth step is sampled, to save time."""
        self._steps += 1
        if self._steps % self._EVERY_STEPS == 0:
            self.hours += float(np.abs(distance()).mean()) * self._EVERY_STEPS * step_s / HOUR_S


class Breaches:
    """Counts each time a device goes outside a limit, not each second that it stays there."""

    def __init__(self) -> None:
        self.count = 0
        self._outside: Bools | None = None

    def note(self, outside: Bools | None) -> None:
        """Take which devices are outside now. None means that none is, and spares a pass over the fleet."""
        if outside is None:
            self._outside = None
            return
        newly_outside = outside if self._outside is None else outside & ~self._outside
        self.count += int(np.count_nonzero(newly_outside))
        self._outside = outside
