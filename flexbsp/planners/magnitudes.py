"""Catches powers and prices so large that they must have been given in another unit."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bspcore.arrays import Floats
from bspcore.settings import Key, SettingError

V = TypeVar("V", Floats, float)


@dataclass(frozen=True)
class Magnitude:
    """The largest plausible size of a quantity."""

    largest: float
    likely_unit: str
    """The unit that a figure a thousand times too large is probably in, as the error puts it."""

    def checked(self, key: Key, values: V, *, may_be_negative: bool = False) -> V:
        """Return the values unchanged, or raise SettingError for this key."""
        least = np.min(values)
        if least < 0 and not may_be_negative:
            raise SettingError(key, f"{least:g} is negative. Make it 0 or more")
        furthest = max(least, np.max(values), key=abs)
        if abs(furthest) > self.largest:
            fix = (
                f"If it is {self.likely_unit}, divide by 1000, or give its file `scale: 0.001`. "
                "For any other unit, give its file that `unit`"
            )
            raise SettingError(key, f"{furthest:g} is beyond {self.largest:g}. {fix}")
        return values


HOUSEHOLD_KW = Magnitude(200, "in W")
TARIFF_PER_KWH = Magnitude(50, "per MWh")
