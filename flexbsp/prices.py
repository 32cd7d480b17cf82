"""Energy prices as a configuration gives them: one number, one local day as a list, or a series."""

from collections.abc import Callable
from datetime import datetime
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, ValidationInfo

from bspcore.arrays import Floats
from bspcore.errors import InputError
from bspcore.times import DAY_S, INTERVAL_S
from flexbsp.sources import SeriesFile
from flexbsp.world import World, span

_Price = Annotated[float, Field(ge=-1e5, le=1e5)]
_DAY_LENGTHS = (24, 48, 96)


def _read_prices(given: Any, info: ValidationInfo) -> Any:
    """Tells the three forms apart first, so that an error is about the one that was meant."""
    if isinstance(given, dict | SeriesFile):
        return SeriesFile.model_validate(given, context=info.context)
    if not isinstance(given, list):
        return TypeAdapter(_Price).validate_python(given)
    if len(given) not in _DAY_LENGTHS:
        raise ValueError(f"{len(given)} prices do not make a day. Give 24, 48 or 96, or a file")
    return TypeAdapter(list[_Price]).validate_python(given)


Prices = Annotated[float | list[float] | SeriesFile, PlainValidator(_read_prices)]


def price_lookup(prices: float | list[float] | SeriesFile, world: World) -> Callable[[Floats], Floats]:
    if isinstance(prices, SeriesFile):
        return _from_file(prices, world)
    day = np.atleast_1d(prices)

    def by_local_time(times_s: Floats) -> Floats:
        clocks = [datetime.fromtimestamp(time_s, world.zone) for time_s in times_s.tolist()]
        found: Floats = day[[(3600 * clock.hour + 60 * clock.minute) * len(day) // DAY_S for clock in clocks]]
        return found

    return by_local_time


def _from_file(source: SeriesFile, world: World) -> Callable[[Floats], Floats]:
    series = source.read(world.zone, prefer="price|preis|mwh")
    until_s = world.end_s or world.start_s + INTERVAL_S
    if not series.start_s <= world.start_s < until_s <= series.end_s:
        raise InputError(
            f"{source.file}: its prices cover {span(series.start_s, series.end_s)}, "
            f"not {span(world.start_s, until_s)}. Give prices for that time, or change `start`."
        )
    if gap := series.first_gap(world.start_s, until_s):
        raise InputError(f"{source.file}: there is no price from {span(*gap)}. Fill the gap.")

    def from_series(times_s: Floats) -> Floats:
        # Plans look a day or two ahead, past the end of the file, where its last day stands in.
        days_over = np.ceil((times_s - series.end_s + 1) / DAY_S).clip(0)
        return np.nan_to_num(series.at(times_s - DAY_S * days_over), nan=float(series.values.mean()))

    return from_series
