"""Price scenarios for a day from the days before it."""

import contextlib
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from bspcore.arrays import Floats
from bspcore.errors import InputError
from flexbsp.plans.day import Day
from flexbsp.sources import SeriesFile
from flexbsp.world import span

PRICE_NAMES = "price|preis|mwh"


def scenarios_from_history(source: SeriesFile, day: Day, days: int, count: int) -> dict[str, Floats]:
    """Return `min`, `max` and evenly spaced percentiles of each time of day. Days with gaps are left out."""
    zone = day.start.tzinfo
    series = source.read(zone if isinstance(zone, ZoneInfo) else None, PRICE_NAMES)
    past = []
    for back in range(1, days + 1):
        earlier = Day(day.start - timedelta(back), day.step_min)
        if series.start_s <= earlier.start_s:
            with contextlib.suppress(InputError):
                past.append(earlier.means(series, source)[_same_clock(earlier, day)])
    if not past:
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
