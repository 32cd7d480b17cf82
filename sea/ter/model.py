"""What the aggregator believes about a typical fridge. `flexbsp tune` identifies it."""

import numpy as np
from pydantic import Field

from bspcore.arrays import Floats, Ints
from bspcore.equipment import FRIDGE_SHIFT_C
from bspcore.settings import Settings

HIGH, NORMAL, LOW = 1, 0, -1
"""The set-points. A fridge at the high one draws less."""


class FridgeModel(Settings):
    """A first-order model of a fridge under its own temperature controller.

        drive     = clip(1 + gain (x - shift s) - leak x, 0, max_drive)
        tau dx/dt = (1 - drive) / leak - x
        power     = drive^2 times the power at rest

    The warmth x is in degrees above the normal temperature, s is the set-point (HIGH, NORMAL or LOW), and shift is
    `FRIDGE_SHIFT_C`. The drive of the cooling element is 1 at rest.
    """

    leak_per_c: float = Field(0.0835, gt=0, lt=1 / FRIDGE_SHIFT_C)
    """How much less drive keeps a fridge a degree warmer."""
    gain_per_c: float = Field(0.244, gt=0)
    """How much drive its own controller adds for a degree above the set-point."""
    max_drive: float = Field(1.662, gt=1)
    time_constant_s: float = Field(3570.0, ge=60, le=1e6)
    """The time constant tau of its temperature, at a steady drive."""

    def power_ratio(self, warmth_c: Floats, setpoint: Ints | int) -> Floats:
        """Return the power at this warmth and set-point, over that at rest."""
        return np.square(self._drive(warmth_c, setpoint))

    def settled_ratio(self, setpoint: int) -> float:
        """Return the power once the temperature has reached this set-point, over that at rest."""
        return float(self.power_ratio(np.array([FRIDGE_SHIFT_C * setpoint]), setpoint)[0])

    def warmth_after(self, warmth_c: Floats, setpoint: Ints, step_s: float) -> Floats:
        """Return the warmth after one Euler step, which must be short beside the time constant."""
        steady_c = (1 - self._drive(warmth_c, setpoint)) / self.leak_per_c
        return warmth_c + (steady_c - warmth_c) * (step_s / self.time_constant_s)

    def _drive(self, warmth_c: Floats, setpoint: Ints | int) -> Floats:
        at_normal_temperature = 1 - np.float32(self.gain_per_c * FRIDGE_SHIFT_C) * setpoint
        drive = (self.gain_per_c - self.leak_per_c) * warmth_c + at_normal_temperature
        limited: Floats = drive.clip(0, self.max_drive)
        return limited
