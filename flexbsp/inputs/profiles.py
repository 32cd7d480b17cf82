"""A quantity over time, such as a price: one number, one local day as a list, or a series."""

from collections.abc import Callable
from datetime import datetime
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, ValidationInfo

from bspcore.arrays import Floats
from bspcore.settings import SettingError
from bspcore.times import DAY_S, HOUR_S, INTERVAL_S
from flexbsp.inputs.context import RunContext
from flexbsp.inputs.quantities import Quantity
from flexbsp.inputs.sources import SeriesFile

_Value = Annotated[float, Field(ge=-1e5, le=1e5)]
_VALUE, _VALUES = TypeAdapter(_Value), TypeAdapter(list[_Value])
DAY_LENGTHS = (24, 48, 96)
"""A list of so many values is an ordinary day by the local clock."""


def read_profile(given: Any, info: ValidationInfo) -> Any:
    """Validate a profile. Its three forms are told apart first, so that an error is about the one that was meant."""
    if isinstance(given, dict | SeriesFile):
        return SeriesFile.model_validate(given, context=info.context)
    if not isinstance(given, list):
        return _VALUE.validate_python(given)
    return _VALUES.validate_python(given)


Profile = Annotated[float | list[float] | SeriesFile, PlainValidator(read_profile)]


def profile_lookup(profile: Profile, context: RunContext, key: str, quantity: Quantity) -> Callable[[Floats], Floats]:
    """Return a function that gives the profile's values at any times. `key` is the setting to blame for a mistake."""
    if isinstance(profile, SeriesFile):
        return _from_file(profile, context, quantity)
    if isinstance(profile, list) and len(profile) not in DAY_LENGTHS:
        raise SettingError((key,), f"{len(profile)} values do not make a day. Give 24, 48 or 96, or a file")
    day = np.atleast_1d(profile)

    def by_local_time(times_s: Floats) -> Floats:
        clocks = [datetime.fromtimestamp(time_s, context.zone) for time_s in times_s.tolist()]
        since_midnight_s = [HOUR_S * clock.hour + 60 * clock.minute for clock in clocks]
        found: Floats = day[[second * len(day) // DAY_S for second in since_midnight_s]]
        return found

    return by_local_time


def profile_peak(profile: Profile, context: RunContext, quantity: Quantity) -> float:
    """Return the highest value that a profile ever has."""
    if isinstance(profile, SeriesFile):
        return float(profile.read(context.zone, quantity).values.max())
    return float(np.max(profile))


def _from_file(source: SeriesFile, context: RunContext, quantity: Quantity) -> Callable[[Floats], Floats]:
    """Return the lookup of a series that covers the run. In a gap beyond the run, the series' mean stands in."""
    series = source.read(context.zone, quantity)
    source.require_cover(series, context.start_s, context.end_s or context.start_s + INTERVAL_S)

    def from_series(times_s: Floats) -> Floats:
        # Plans look a day or two ahead, past the end of the file, where its last day stands in.
        days_over = np.ceil((times_s - series.end_s + 1) / DAY_S).clip(0)
        return np.nan_to_num(series.at(times_s - DAY_S * days_over), nan=float(series.values.mean()))

    return from_series
