"""Tells when a site's readings hold no news, so that its controller need not work the same thing out again."""

import math

import numpy as np

from bspcore.times import HOUR_S
from sea.controller import Snapshot
from sea.evcs.cars import Cars

_WATCHED_COLUMNS = ("arrival_s", "wants_energy", "stated_kwh", "stated_departure_s", "max_kw", "min_kw")


class SteadySpell:
    """A time in which the cars only go on charging or waiting, over a flawless link.

    It ends when a car comes, goes or stops, or a statement, a rating, the room or the baseline changes. It also ends
    at the first moment at which a car could run out of slack, or have all that its driver stated.
    """

    def __init__(self) -> None:
        self._facts: tuple[object, ...] = ()
        self._from_s = self._until_s = -math.inf

    def begin(self, snapshot: Snapshot, cars: Cars, baseline_kw: float, latest_end_s: float) -> None:
        if not snapshot.beliefs.is_flawless:
            self.end()
            return
        columns, now_s = snapshot.columns, snapshot.time_s
        slack_s = cars.slack_s(now_s)
        owed_s = (columns["stated_kwh"] - columns["delivered_kwh"]) * HOUR_S / cars.max_kw
        events_in_s = np.stack([slack_s, owed_s])
        next_event_in_s = events_in_s.min(where=(events_in_s > 0) & (cars.needed_kwh > 0), initial=math.inf)
        self._facts = _facts(snapshot, baseline_kw)
        self._from_s = now_s
        self._until_s = min(now_s + float(next_event_in_s), latest_end_s)

    def end(self) -> None:
        self._until_s = -math.inf

    def lasts(self, snapshot: Snapshot, baseline_kw: float) -> bool:
        is_in_time = self._from_s <= snapshot.time_s < self._until_s
        return is_in_time and snapshot.beliefs.is_flawless and _facts(snapshot, baseline_kw) == self._facts


def _facts(snapshot: Snapshot, baseline_kw: float) -> tuple[object, ...]:
    columns = snapshot.columns
    return snapshot.room_kw, baseline_kw, [columns[name].tobytes() for name in _WATCHED_COLUMNS if name in columns]
