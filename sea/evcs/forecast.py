"""The cars that are expected, from the site's typical day. It knows nothing of who will really come."""

from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
from scipy.special import ndtri

from bspcore.arrays import GOLDEN_SHARE
from bspcore.equipment import ChargingSite
from bspcore.times import HOUR_S, local_time_s
from sea.evcs.cars import EARLY_S, Cars

_LARGEST_SIGMAS = 2


def typical_day(site: ChargingSite, day: date, zone: ZoneInfo) -> Cars:
    """Return one car for each charger in order of arrival, at even quantiles of arrival and stay."""
    usual = site.workplace
    quantiles = (np.arange(site.count) + 0.5) / site.count
    arrival_sigmas = ndtri(quantiles).clip(-_LARGEST_SIGMAS, _LARGEST_SIGMAS)
    # The same quantiles are shuffled, so that a stay is unrelated to its arrival.
    stay_sigmas = arrival_sigmas[(np.arange(site.count) * GOLDEN_SHARE % 1).argsort()]
    arrival_h = usual.arrival_h + usual.arrival_sd_h * arrival_sigmas
    stay_h = usual.stay_h + usual.stay_sd_h * stay_sigmas
    # Hours count from noon, so that they stay local on a day when the clocks change at night.
    arrival_s = local_time_s(day, zone, hour=12) + (arrival_h - 12) * HOUR_S
    deadline_s = arrival_s + stay_h * HOUR_S - EARLY_S
    return Cars(arrival_s, deadline_s, np.full(site.count, usual.energy_kwh), site.max_kw)


def still_to_come(expected: Cars, now_s: float, free_chargers: int) -> Cars:
    """Return those of a day's cars that are not yet due. If too few chargers are free, the last to come are kept."""
    later = (expected.arrival_s > now_s).nonzero()[0][::-1][:free_chargers]
    return Cars(expected.arrival_s[later], expected.deadline_s[later], expected.needed_kwh[later], expected.max_kw)
