"""What the aggregator believes about a typical fridge. `flexbsp tune` identifies it."""

import numpy as np
from pydantic import Field

from bspcore.arrays import Floats
from bspcore.equipment import FRIDGE_SHIFT_C
from bspcore.settings import Settings


class FridgeModel(Settings):
    """Drive counts from 1 at rest, and power goes with its square."""

    leak_per_c: float = Field(0.0835, gt=0, lt=1 / FRIDGE_SHIFT_C)
    """How much less drive holds a fridge that is a degree warmer."""
    gain_per_c: float = Field(0.244, gt=0)
    """How much drive its own controller adds for a degree above the set-point."""
    max_drive: float = Field(1.662, gt=1)

    def power_ratio(self, warmth_c: Floats, setpoint: int) -> Floats:
        """Return the power at a set-point (1 high, -1 low) over that at rest."""
        at_normal_temperature = 1 - self.gain_per_c * FRIDGE_SHIFT_C * setpoint
        drive = (self.gain_per_c - self.leak_per_c) * warmth_c + at_normal_temperature
        ratio: Floats = np.square(np.minimum(np.maximum(drive, 0), self.max_drive))
        return ratio

    def held_ratio(self, setpoint: int) -> float:
        """The same, once the temperature has reached that set-point."""
        return float(self.power_ratio(np.array([FRIDGE_SHIFT_C * setpoint]), setpoint)[0])
