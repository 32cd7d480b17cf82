"""What a key needs of a series, and how a file's figures in any unit become that."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bspcore.series import Series
from bspcore.times import HOUR_S, to_iso
from bspcore.units import Dimension, Unit

_METER_READING_NAME = re.compile(
    r"[ck]umul|accumul|reading|counter|lifetime|index|stand\b|ställning|lukema|lettura|lectura", re.IGNORECASE
)
_FEWEST_RISES = 3


@dataclass(frozen=True)
class Quantity:
    """What a key holds, in which unit, and what a column of it tends to be called."""

    what: str
    unit: str
    names: str
    """A regular expression that picks the column, in a file that has several and where the user has named none."""
    factors: Mapping[Dimension, float] | None
    """What turns the base unit of each dimension that can serve into `unit`. None if figures are taken as they are."""
    is_a_difference: bool = False
    """A spread of 9 °F is one of 5 °C."""
    usual: tuple[float, float] = (0, math.inf)
    """Where its largest value lies, if the unit is right."""
    other_unit: str = ""
    """A unit that files often have it in, for a message to suggest."""

    def named(self, names: str) -> "Quantity":
        return replace(self, names=names)

    def can_be_in(self, unit: Unit) -> bool:
        return self.factors is None or unit.dimension in self.factors

    def converted(self, series: Series, unit: Unit) -> Series:
        """Return the series in this quantity's unit. An energy becomes the mean power of its row's period."""
        if self.factors is None:
            return series
        factor = unit.factor * self.factors[unit.dimension]
        if unit.dimension is Dimension.MONEY:  # Whole currencies are per the key's own energy, and hundredths per kWh.
            factor = 1.0 if unit.factor == 1 else factor
        offset = 0.0 if self.is_a_difference else unit.offset
        values = series.values if (factor, offset) == (1, 0) else factor * (series.values + offset)
        if unit.dimension is Dimension.ENERGY:
            if len(values) == 1 and series.ends_s is None:
                raise ValueError("one row does not show for how long its energy was drawn. Add a row, or its end")
            values = values * HOUR_S / series.lengths_s
        return replace(series, values=values)


POWER_KW = Quantity("a power", "kW", "power|kw", {Dimension.POWER: 1, Dimension.ENERGY: 1}, other_unit="W")
PRICE_PER_KWH = Quantity(
    "a price of energy",
    "per kWh",
    "price|preis|mwh",
    {Dimension.ENERGY_PRICE: 1, Dimension.MONEY: 1},
    usual=(0, 10),
    other_unit="ct/kWh",
)
PRICE_PER_MWH = replace(
    PRICE_PER_KWH,
    unit="per MWh",
    factors={Dimension.ENERGY_PRICE: 1e3, Dimension.MONEY: 1e3},
    usual=(1, math.inf),
    other_unit="EUR/kWh",
)
RESERVE_PRICE_PER_KW_H = replace(
    PRICE_PER_KWH,
    what="a price of reserve",
    unit="per kW and hour",
    factors={Dimension.ENERGY_PRICE: 1, Dimension.CAPACITY_PRICE: 1, Dimension.MONEY: 1},
    other_unit="EUR/MW/h",
)
RESERVE_PRICE_PER_MW_H = replace(
    RESERVE_PRICE_PER_KW_H,
    unit="per MW and hour",
    factors={Dimension.ENERGY_PRICE: 1e3, Dimension.CAPACITY_PRICE: 1e3, Dimension.MONEY: 1e3},
    usual=(0, math.inf),
)
TEMPERATURE_C = Quantity("a temperature", "°C", "temp", {Dimension.TEMPERATURE: 1}, other_unit="degF")
TEMPERATURE_SPREAD_C = replace(TEMPERATURE_C, names="sigma", is_a_difference=True)
FREQUENCY_HZ = Quantity("a frequency", "Hz", "freq|hz", {Dimension.FREQUENCY: 1}, other_unit="mHz")
FACTOR = Quantity("a plain factor", "", "factor", {Dimension.SHARE: 1}, other_unit="'%'")
SET_POINT = Quantity("a set-point", "", "set.?point|signal|regd", None)
"""In whatever unit `full_scale` is given."""


def only_rises(series: Series) -> bool:
    """Tell whether the figures behave as a meter's readings do."""
    rises = np.diff(series.values)
    return bool((rises >= 0).all() and np.count_nonzero(rises) >= _FEWEST_RISES)


def names_meter_readings(series: Series) -> bool:
    return bool(_METER_READING_NAME.search(series.column))


def between_readings(series: Series) -> Series:
    """Return what a meter counted from each of its readings until the next. Raise ValueError if it ever falls."""
    counted = np.diff(series.values)
    if not len(counted):
        raise ValueError("one reading of a meter counts nothing. Give at least two")
    if (counted < 0).any():
        when = to_iso(series.times_s[1:][counted < 0][0])
        raise ValueError(f"the meter's reading falls at {when}. Cut the file there, or set `cumulative: false`")
    # A reading that comes with a period is the one at its end.
    read_s = series.times_s if series.ends_s is None else series.ends_s
    return replace(series, times_s=read_s[:-1], ends_s=read_s[1:], values=counted)
