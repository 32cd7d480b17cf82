"""The room that a site's limit leaves for its chargers: as it is, and as the past suggests that it will be."""

import math
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from bspcore.arrays import Floats
from bspcore.times import DAY_S, INTERVAL_S, interval_start_s

_LIKE_DAYS_AGO = (1, 7)
"""A building is expected to do what it did yesterday, or on this day last week, whichever left less room."""
_REMEMBERED_S = 8 * DAY_S
_NEAR_INTERVALS = 3
"""The present interval and the next two are expected to have no more room than there has lately been."""


class Room:
    """What all chargers together may draw. Beside a building, that changes, and only its past is known.

        the interval                expected room
        is near                     the least of this interval, the last one and the like days
        has a like day on record    the least at that local time on the like days
        has none                    the least of the last 24 hours

    The record is the least room that was reported in each interval. A restart loses it.
    """

    def __init__(self, site_limit_kw: float | None, zone: ZoneInfo) -> None:
        self._limit_kw = site_limit_kw or math.inf
        self._zone = zone
        self.now_kw = self._limit_kw
        self._least_kw: dict[int, float] = {}
        """By the start of the interval."""
        self._usual_kw: dict[int, float] = {}
        """The least room on each coming interval's like days, as far as that has been looked up in this interval."""

    def observe(self, room_kw: float | None, now_s: float) -> None:
        """Take the room that the gateway reports, or None if the chargers have the limit to themselves."""
        if room_kw is None:
            self.now_kw = self._limit_kw
            self._least_kw.clear()
            return
        self.now_kw = min(room_kw, self._limit_kw)
        present_s = interval_start_s(now_s)
        if present_s not in self._least_kw:
            self._least_kw = {s: kw for s, kw in self._least_kw.items() if 0 < present_s - s <= _REMEMBERED_S}
            self._usual_kw = {}
        self._least_kw[present_s] = min(self._least_kw.get(present_s, math.inf), self.now_kw)

    def expected_kw(self, starts_s: Floats) -> Floats:
        """Return the room to count on in the interval of each of these times. It is infinite without a limit."""
        if not self._least_kw:
            return np.full(len(starts_s), self._limit_kw)
        present_s = max(self._least_kw)
        lately_kw = min(kw for start_s, kw in self._least_kw.items() if start_s >= present_s - INTERVAL_S)
        least_of_a_day_kw = min(kw for start_s, kw in self._least_kw.items() if start_s >= present_s - DAY_S)
        usual_kw = np.array([self._on_like_days_kw(interval_start_s(start_s)) for start_s in starts_s.tolist()])
        later_kw = np.where(np.isfinite(usual_kw), usual_kw, least_of_a_day_kw)
        is_near = starts_s < present_s + _NEAR_INTERVALS * INTERVAL_S
        return np.where(is_near, np.minimum(usual_kw, lately_kw), later_kw)

    def _on_like_days_kw(self, start_s: int) -> float:
        """Return the least room on an interval's like days, or infinity if none of them is on record."""
        if start_s not in self._usual_kw:
            # Days are taken off the local clock, which a building keeps to when the clocks change.
            local = datetime.fromtimestamp(start_s, self._zone)
            like_s = [round((local - timedelta(days)).timestamp()) for days in _LIKE_DAYS_AGO]
            self._usual_kw[start_s] = min(self._least_kw.get(time_s, math.inf) for time_s in like_s)
        return self._usual_kw[start_s]
