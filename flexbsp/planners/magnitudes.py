"""How large a household's figures can be. Beyond that, they were given in another unit."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bspcore.arrays import Floats
from bspcore.settings import Key, SettingError

V = TypeVar("V", Floats, float)


@dataclass(frozen=True)
class Magnitude:
    largest: float
    likely_unit: str
    """That of a figure a thousand times too large."""

    def checked(self, key: Key, values: V, *, may_be_negative: bool = False) -> V:
        if not may_be_negative and (least := np.min(values)) < 0:
            raise SettingError(key, f"{least:g} is negative. Make it 0 or more")
        if abs(furthest := max(np.min(values), np.max(values), key=abs)) > self.largest:
            fix = f"If it is {self.likely_unit}, divide by 1000, or give its file `scale: 0.001`"
            raise SettingError(key, f"{furthest:g} is beyond {self.largest:g}. {fix}")
        return values


HOUSEHOLD_KW = Magnitude(200, "in W")
PRICE_PER_KWH = Magnitude(50, "per MWh")
