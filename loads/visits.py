"""The cars that come to a simulated charging site: recorded sessions, or generated typical days."""

from collections.abc import Iterator
from datetime import timedelta
from itertools import count
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from bspcore.arrays import Floats
from bspcore.equipment import LARGEST_SIGMAS, ChargingSite
from bspcore.sessions import Sessions
from bspcore.times import DAY_S, local_date
from loads.population import SPREAD

_OVERSTAY_MEAN_MIN = 10
_OVERSTAY_SD_MIN = 15


class Visit(NamedTuple):
    """One car's stay at a charger. The fields are those of `Sessions`."""

    arrival_s: float
    departure_s: float
    energy_kwh: float
    stated_departure_s: float
    stated_energy_kwh: float


def recorded_visits(sessions: Sessions) -> Iterator[Visit]:
    columns = (getattr(sessions, name).tolist() for name in Visit._fields)
    return (Visit(*row) for row in zip(*columns, strict=True))


def workplace_visits(site: ChargingSite, zone: ZoneInfo, from_s: float, rng: np.random.Generator) -> Iterator[Visit]:
    """Yield one car for each charger, every day, starting with the day before."""
    usual = site.workplace
    first_day = local_date(from_s - DAY_S, zone)

    def sigmas() -> Floats:
        """Draw a standard normal value for each charger, with its tails cut off."""
        return rng.standard_normal(site.count).clip(-LARGEST_SIGMAS, LARGEST_SIGMAS)

    for days in count():
        arrival_s, stated_s = usual.stays_s(first_day + timedelta(days), zone, np.sort(sigmas()), sigmas())
        # Most drivers leave a little later than they said, and some earlier.
        departure_s = stated_s + (_OVERSTAY_MEAN_MIN + _OVERSTAY_SD_MIN * sigmas()) * 60
        energy_kwh = usual.energy_kwh * rng.uniform(1 - SPREAD, 1 + SPREAD, site.count)
        yield from recorded_visits(Sessions(arrival_s, departure_s, energy_kwh, stated_s, energy_kwh))


def chargers_needed(sessions: Sessions) -> int:
    """Return the most cars that are ever plugged in at once."""
    arrived = np.arange(1, len(sessions) + 1)
    gone = np.searchsorted(np.sort(sessions.departure_s), sessions.arrival_s, side="left")
    return int((arrived - gone).max(initial=1))
