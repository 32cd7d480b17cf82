"""Price scenarios for a day from the days before it."""

import contextlib
from datetime import date, datetime, timedelta
from functools import lru_cache

import numpy as np

from bspcore.arrays import Floats
from bspcore.errors import InputError
from bspcore.times import span
from flexbsp.inputs.sources import PRICE_NAMES, SeriesFile
from flexbsp.planners.day import Day


def past_days(source: SeriesFile, day: Day, days: int, prefer: str) -> dict[date, Floats]:
    """Return the whole days before this one, each on this one's steps. Days with gaps are left out."""
    series = source.read(day.zone, prefer)
    if series.elapsed:
        raise InputError(f"{source.file}: its times have no dates. Give a file that has them.")
    past = {}
    for back in range(1, days + 1):
        earlier = _day(day.start - timedelta(back), day.step_min, str(day.start.tzinfo))
        if series.start_s <= earlier.start_s:
            with contextlib.suppress(InputError):
                past[earlier.start.date()] = earlier.means(series, source)[_same_clock(earlier, day)]
    return past


@lru_cache(64)
def _day(start: datetime, step_min: int, zone_name: str) -> Day:
    """A backtest asks for each day many times. Equal instants in two zones are two days, hence the name."""
    return Day(start, step_min)


def scenarios_from_history(source: SeriesFile, day: Day, days: int, count: int) -> dict[str, Floats]:
    """Return `min`, `max` and evenly spaced percentiles of each time of day."""
    past = list(past_days(source, day, days, PRICE_NAMES).values())
    if not past:
        series = source.read(None, PRICE_NAMES)
        raise InputError(
            f"{source.file}: it covers {span(series.start_s, series.end_s)}, which holds no whole day of the {days} "
            f"before {day.start.date()}. Change `start`, or raise history_days."
        )
    percents = np.linspace(0, 100, count)
    names = ["min", *(f"p{percent:.0f}" for percent in percents[1:-1]), "max"]
    return dict(zip(names, np.percentile(past, percents, axis=0), strict=True))


def _same_clock(earlier: Day, day: Day) -> list[int]:
    """Return for each step of the day the earlier one's step that is nearest by the clock."""
    clocks_min = earlier.clock_min[:: day.step_min]
    return [int(abs(clocks_min - minute).argmin()) for minute in day.clock_min[:: day.step_min]]
