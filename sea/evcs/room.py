"""The room that a site's limit leaves for its chargers: as it is, and as the past suggests that it will be."""

import math
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from bspcore.arrays import Floats
from bspcore.times import DAY_S, HOUR_S, INTERVAL_S, interval_start_s

_REMEMBERED_S = 8 * DAY_S
_WEEK_DAYS = 7
_NEAR_S = 3 * INTERVAL_S
_PERSISTS_S = 3 * HOUR_S
"""With nothing else to go by, a building is taken to stay as it is for this long."""


class Room:
    """What all chargers together may draw. Beside a building, that changes, and only its past is known.

    The record holds the least room that was reported in each interval. A restart loses it. An interval's *usual* room
    is the lesser of two at its local time: the latest on record, and that of a week before. The *recent* room is the
    least of the present interval and the one before it.

        the interval                         expected room
        is over, and on record               as recorded
        is the present one or the next two   the lesser of the usual and the recent
        has a usual room                     that
        begins within 3 hours                the recent
        is any other                         the least of the last 24 hours
    """

    def __init__(self, site_limit_kw: float | None, zone: ZoneInfo) -> None:
        self._limit_kw = site_limit_kw or math.inf
        self._zone = zone
        self.now_kw = self._limit_kw
        self._least_kw: dict[int, float] = {}
        """The record, by the start of each interval."""
        self._expected_kw: dict[int, float] = {}
        """What has been worked out since the record last changed."""
        self._present_s = 0
        self._recent_kw = self._least_of_a_day_kw = self._limit_kw

    @property
    def is_being_learned(self) -> bool:
        """Whether a building shares the limit, and no more than a day and an hour of it are on record."""
        return bool(self._least_kw) and self._present_s - min(self._least_kw) <= DAY_S + HOUR_S

    def observe(self, room_kw: float | None, now_s: float) -> None:
        """Take the room that the gateway reports, or None if the chargers have the limit to themselves."""
        if room_kw is None:
            self.now_kw = self._limit_kw
            self._least_kw.clear()
            return
        self.now_kw = min(room_kw, self._limit_kw)
        present_s = interval_start_s(now_s)
        if present_s == self._present_s and self.now_kw >= self._least_kw.get(present_s, math.inf):
            return
        self._present_s = present_s
        self._least_kw = {s: kw for s, kw in self._least_kw.items() if 0 < present_s - s <= _REMEMBERED_S}
        self._least_kw[present_s] = self.now_kw
        self._recent_kw = self._least_since_kw(present_s - INTERVAL_S)
        self._least_of_a_day_kw = self._least_since_kw(present_s - DAY_S)
        self._expected_kw = {}

    def expected_kw(self, times_s: Floats) -> Floats:
        """Return the room to count on in the interval of each of these times. It is infinite without a limit."""
        if not self._least_kw:
            return np.full(len(times_s), self._limit_kw)
        starts_s = [interval_start_s(time_s) for time_s in times_s.tolist()]
        for start_s in starts_s:
            if start_s not in self._expected_kw:
                self._expected_kw[start_s] = self._forecast_kw(start_s)
        return np.array([self._expected_kw[start_s] for start_s in starts_s])

    def _forecast_kw(self, start_s: int) -> float:
        ahead_s = start_s - self._present_s
        if ahead_s < 0 and start_s in self._least_kw:
            return self._least_kw[start_s]
        usual_kw = self._usual_kw(start_s)
        if ahead_s < _NEAR_S:
            return min(usual_kw, self._recent_kw)
        if usual_kw < math.inf:
            return usual_kw
        return self._recent_kw if ahead_s < _PERSISTS_S else self._least_of_a_day_kw

    def _usual_kw(self, start_s: int) -> float:
        """Return an interval's usual room, or infinity if its time of day is not on record."""
        # Days are taken off the local clock, which a building keeps to when the clocks change.
        local = datetime.fromtimestamp(start_s, self._zone)

        def days_before_kw(days: int) -> float:
            return self._least_kw.get(round((local - timedelta(days)).timestamp()), math.inf)

        on_record_kw = (kw for kw in map(days_before_kw, range(1, _WEEK_DAYS)) if kw < math.inf)
        return min(next(on_record_kw, math.inf), days_before_kw(_WEEK_DAYS))

    def _least_since_kw(self, from_s: int) -> float:
        return min(kw for start_s, kw in self._least_kw.items() if start_s >= from_s)
