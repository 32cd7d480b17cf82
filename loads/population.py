"""What makes a fleet of like devices differ, and counts their broken limits."""

import numpy as np

from bspcore.arrays import Bools, Floats

SPREAD = 0.15


def varied(rng: np.random.Generator, nominal: float, count: int, spread: float = SPREAD) -> Floats:
    return (nominal * rng.uniform(1 - spread, 1 + spread, count)).astype(np.float32)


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
