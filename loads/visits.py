"""Who comes to the chargers: recorded sessions, or generated workplace days."""

from collections.abc import Iterator
from datetime import timedelta
from itertools import count
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from bspcore.arrays import Floats
from bspcore.equipment import ChargingSite
from bspcore.sessions import Sessions
from bspcore.times import DAY_S, HOUR_S, local_date, local_time_s
from loads.population import SPREAD


class Visit(NamedTuple):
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

    def around(mean: float, sd: float) -> Floats:
        return np.clip(rng.normal(mean, sd, site.count), mean - 2 * sd, mean + 2 * sd)

    for days in count():
        noon_s = local_time_s(local_date(from_s - DAY_S, zone) + timedelta(days), zone, hour=12)
        arrival_s = np.sort(noon_s + (around(usual.arrival_h, usual.arrival_sd_h) - 12) * HOUR_S)
        stated_s = arrival_s + around(usual.stay_h, usual.stay_sd_h) * HOUR_S
        # Most drivers leave a little later than they said, and some earlier.
        departure_s = stated_s + around(10, 15) * 60
        energy_kwh = usual.energy_kwh * rng.uniform(1 - SPREAD, 1 + SPREAD, site.count)
        yield from recorded_visits(Sessions(arrival_s, departure_s, energy_kwh, stated_s, energy_kwh))


def chargers_needed(sessions: Sessions) -> int:
    """Return the most cars that are ever plugged in at once."""
    gone = np.searchsorted(np.sort(sessions.departure_s), sessions.arrival_s, side="left")
    return int((np.arange(1, len(sessions) + 1) - gone).max(initial=1))
