"""Reads the prices of the days before a day, and makes price scenarios of them."""

import contextlib
from datetime import date, datetime, timedelta
from functools import lru_cache

import numpy as np

from bspcore.arrays import Floats
from bspcore.errors import InputError
from bspcore.times import span
from flexbsp.inputs.quantities import PRICE_PER_MWH, Quantity
from flexbsp.inputs.sources import SeriesFile
from flexbsp.planners.day import Day


def past_days(source: SeriesFile, day: Day, days: int, quantity: Quantity) -> dict[date, Floats]:
    """Return the values of the `days` before `day`, the latest first. Days with gaps are left out.

    Each has one value for each step of `day`, even if the clocks change on either.
    """
    series = source.read(day.zone, quantity)
    if series.elapsed:
        raise InputError(f"{source.file}: its times have no dates. Give a file that has them.")
    past = {}
    for days_back in range(1, days + 1):
        earlier = _cached_day(day.start - timedelta(days_back), day.step_min, str(day.start.tzinfo))
        if series.start_s <= earlier.start_s:
            with contextlib.suppress(InputError):  # The series does not cover all of that day.
                values = earlier.means(series, source)
                past[earlier.start.date()] = values[_steps_at_the_same_clock_time(earlier, day)]
    return past


def scenarios_from_history(source: SeriesFile, day: Day, days: int, count: int) -> dict[str, Floats]:
    """Return `count` scenarios: evenly spaced percentiles of the past prices at each time of day.

    With a count of 3, their names are `min`, `p50` and `max`.
    """
    past = list(past_days(source, day, days, PRICE_PER_MWH).values())
    if not past:
        series = source.read(None, PRICE_PER_MWH)
        raise InputError(
            f"{source.file}: it covers {span(series.start_s, series.end_s)}, which holds no whole day of the {days} "
            f"before {day.start.date()}. Change `start`, or raise history_days."
        )
    percents = np.linspace(0, 100, count)
    names = ["min", *(f"p{percent:.0f}" for percent in percents[1:-1]), "max"]
    return dict(zip(names, np.percentile(past, percents, axis=0), strict=True))


@lru_cache(64)
def _cached_day(start: datetime, step_min: int, zone_name: str) -> Day:
    """Return a `Day` that keeps what it has worked out, since a backtest asks for each day many times.

    `zone_name` is only part of the cache's key: the same instant in two zones compares equal, but starts two days.
    """
    return Day(start, step_min)


def _steps_at_the_same_clock_time(earlier: Day, day: Day) -> list[int]:
    """Return, for each step of `day`, the step of `earlier` that is nearest by the local clock."""
    earlier_starts_min = earlier.clock_min[:: day.step_min]
    starts_min = day.clock_min[:: day.step_min]
    return [int(abs(earlier_starts_min - start_min).argmin()) for start_min in starts_min]
