"""What the aggregator believes about a typical fridge. `flexbsp tune` identifies it."""

import numpy as np
from pydantic import Field

from bspcore.arrays import Floats, Ints
from bspcore.equipment import FRIDGE_SHIFT_C
from bspcore.settings import Settings

HIGH, NORMAL, LOW = 1, 0, -1


class FridgeModel(Settings):
    """Drive counts from 1 at rest, and power goes with its square."""

    leak_per_c: float = Field(0.0835, gt=0, lt=1 / FRIDGE_SHIFT_C)
    """How much less drive holds a fridge that is a degree warmer."""
    gain_per_c: float = Field(0.244, gt=0)
    """How much drive its own controller adds for a degree above the set-point."""
    max_drive: float = Field(1.662, gt=1)
    time_constant_s: float = Field(3570.0, ge=60, le=1e6)
    """Of its temperature, at a steady drive."""

    def power_ratio(self, warmth_c: Floats, setpoint: Ints | int) -> Floats:
        """Return the power at a set-point (1 high, -1 low) over that at rest."""
        return np.square(self._drive(warmth_c, setpoint))

    def warmth_after(self, warmth_c: Floats, setpoint: Ints, step_s: float) -> Floats:
        """Take one short step of tau dx/dt = (1 - drive) / leak - x, where x counts from the normal temperature."""
        held_c = (1 - self._drive(warmth_c, setpoint)) / self.leak_per_c
        return warmth_c + (held_c - warmth_c) * (step_s / self.time_constant_s)

    def _drive(self, warmth_c: Floats, setpoint: Ints | int) -> Floats:
        at_normal_temperature = 1 - np.float32(self.gain_per_c * FRIDGE_SHIFT_C) * setpoint
        drive = (self.gain_per_c - self.leak_per_c) * warmth_c + at_normal_temperature
        limited: Floats = np.minimum(np.maximum(drive, 0), self.max_drive)
        return limited

    def held_ratio(self, setpoint: int) -> float:
        """The same, once the temperature has reached that set-point."""
        return float(self.power_ratio(np.array([FRIDGE_SHIFT_C * setpoint]), setpoint)[0])
