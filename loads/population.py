"""What makes a fleet of like devices differ, and what is counted of their users' comfort."""

from collections.abc import Callable

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.times import HOUR_S

SPREAD = 0.15


def varied(rng: np.random.Generator, nominal: float, count: int, spread: float = SPREAD) -> Floats:
    return (nominal * rng.uniform(1 - spread, 1 + spread, count)).astype(np.float32)


class Discomfort:
    """Adds up how far the mean device is from its set-point, in degree-hours or the like."""

    _EVERY_STEPS = 10

    def __init__(self) -> None:
        self.hours = 0.0
        self._steps = 0

    def note(self, distance: Callable[[], Floats], step_s: float) -> None:
        self._steps += 1
        if self._steps % self._EVERY_STEPS == 0:
            self.hours += float(np.abs(distance()).mean()) * self._EVERY_STEPS * step_s / HOUR_S


class Breaches:
    """Counts each time a device goes outside a limit, not each second that it stays there."""

    def __init__(self) -> None:
        self.count = 0
        self._outside: Bools | None = None

    def note(self, outside: Bools | None) -> None:
        """None stands for nobody, and spares the caller a pass over the fleet."""
        if outside is None:
            self._outside = None
            return
        self.count += int((outside if self._outside is None else outside & ~self._outside).sum())
        self._outside = outside
