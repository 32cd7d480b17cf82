"""The cars that are expected, from the site's typical day. It knows nothing of who will really come.

A day's cars are those that come around its `arrival_h`. Some may come, and all may leave, on another date.
"""

from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from scipy.special import ndtri

from bspcore.arrays import GOLDEN_SHARE, Floats
from bspcore.equipment import LARGEST_SIGMAS, Workplace
from bspcore.times import DAY_S, local_date, local_time_s
from sea.evcs.cars import EARLY_S, Cars


def typical_day(usual: Workplace, max_kw: Floats, day: date, zone: ZoneInfo) -> Cars:
    """Return one car for each charger in order of arrival, at even quantiles of arrival and stay."""
    count = len(max_kw)
    quantiles = (np.arange(count) + 0.5) / count
    arrival_sigmas = ndtri(quantiles).clip(-LARGEST_SIGMAS, LARGEST_SIGMAS)
    # The same quantiles are shuffled, so that a stay is unrelated to its arrival.
    stay_sigmas = arrival_sigmas[(np.arange(count) * GOLDEN_SHARE % 1).argsort()]
    arrival_s, departure_s = usual.stays_s(day, zone, arrival_sigmas, stay_sigmas)
    return Cars(arrival_s, departure_s - EARLY_S, np.full(count, usual.energy_kwh), max_kw)


def days_in_view(usual: Workplace, now_s: float, zone: ZoneInfo) -> list[date]:
    """Return today, tomorrow, and the days next to them if their cars may be here between now and tomorrow's end."""
    today = local_date(now_s, zone)
    yesterday, tomorrow, day_after = (today + timedelta(days) for days in (-1, 1, 2))
    days = [today, tomorrow]
    if _span_s(usual, yesterday, zone)[1] > now_s:
        days.insert(0, yesterday)
    if _span_s(usual, day_after, zone)[0] < local_time_s(day_after, zone):
        days.append(day_after)
    return days


def still_to_come(expected: Cars, here: Cars, now_s: float) -> Cars:
    """Return those of a day's cars that are not yet due. If too few chargers are free, the last to come are kept.

    A car that is here counts as one of that day's if it came no more than half a day before their middle one.
    """
    is_of_that_day = here.arrival_s >= np.median(expected.arrival_s) - DAY_S / 2
    free_chargers = np.count_nonzero(~is_of_that_day)
    return expected.only((expected.arrival_s > now_s).nonzero()[0][::-1][:free_chargers])


def _span_s(usual: Workplace, day: date, zone: ZoneInfo) -> tuple[float, float]:
    """Return the earliest arrival and the latest departure of a day's cars."""
    sigmas = np.array([-LARGEST_SIGMAS, LARGEST_SIGMAS])
    arrival_s, departure_s = usual.stays_s(day, zone, sigmas, sigmas)
    return float(arrival_s[0]), float(departure_s[1])
