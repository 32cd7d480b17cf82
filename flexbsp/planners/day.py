"""A local day cut into steps, and the ways to give a value or a window for each."""

import contextlib
import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property
from typing import Annotated
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator

from bspcore.arrays import Bools, Floats, Ints
from bspcore.series import Series
from bspcore.settings import SettingError
from bspcore.times import to_iso
from flexbsp.inputs.profiles import DAY_LENGTHS, Profile
from flexbsp.inputs.sources import SeriesFile

ANY_DAY = date(2001, 1, 1)
"""Stands in where a file does not say which day it is."""
_DAY_MIN = 1440
_WINDOW = re.compile(r"\s*(\d\d?):([0-5]\d)\s*[-\N{EN DASH}]\s*(\d\d?):([0-5]\d)\s*")


def _minutes(window: str) -> tuple[int, int]:
    if match := _WINDOW.fullmatch(window):
        from_min, until_min = (60 * int(match[group]) + int(match[group + 1]) for group in (1, 3))
        if from_min != until_min and max(from_min, until_min) <= _DAY_MIN:
            return from_min, until_min
    raise ValueError(f"{window!r:.40} is no window. Write it as 08:00-15:00, 22:00-06:00 or 00:00-24:00")


def _date_or_time(text: str) -> str:
    with contextlib.suppress(ValueError):
        if 1970 < datetime.fromisoformat(text).year < 3000:
            return text
    raise ValueError(f"{text!r:.40} is no start. Write it as 2026-01-12, or 2026-01-12T00:00:00+01:00")


def _divides_an_hour(step_min: int) -> int:
    if step_min < 1 or 60 % step_min:
        raise ValueError(f"{step_min} does not divide an hour. Use 5, 10, 15, 30 or 60")
    return step_min


Window = Annotated[str, AfterValidator(lambda window: _minutes(window) and window)]
Start = Annotated[str, AfterValidator(_date_or_time)]
StepMinutes = Annotated[int, AfterValidator(_divides_an_hour)]


def zone_among(name: str | None, *profiles: Profile | None) -> ZoneInfo | None:
    """Return a file's own zone, or else the first that one of its series names."""
    names = (name, *(each.timezone for each in profiles if isinstance(each, SeriesFile)))
    return next((ZoneInfo(each) for each in names if each), None)


@dataclass(frozen=True)
class Day:
    """From `start` to the same time of the next day, so 23, 24 or 25 hours."""

    start: datetime
    step_min: int

    @classmethod
    def of(cls, day: date, zone: tzinfo, step_min: int) -> "Day":
        return cls(datetime.combine(day, time(), zone), step_min)

    @classmethod
    def starting(cls, text: str, zone: tzinfo | None, step_min: int) -> "Day":
        """Without a zone, it keeps the fixed offset of the text."""
        start = datetime.fromisoformat(text)
        if start.tzinfo is None and zone is None:
            raise SettingError(("start",), "a date needs a zone. Add `timezone`, such as Europe/Rome")
        return cls(start.astimezone(zone or start.tzinfo) if start.tzinfo else start.replace(tzinfo=zone), step_min)

    @property
    def zone(self) -> ZoneInfo | None:
        """None if it has only a fixed offset."""
        return self.start.tzinfo if isinstance(self.start.tzinfo, ZoneInfo) else None

    @property
    def start_s(self) -> float:
        return self.start.timestamp()

    @cached_property
    def minutes(self) -> int:
        return round(((self.start + timedelta(1)).timestamp() - self.start_s) / 60)

    @property
    def steps(self) -> int:
        return self.minutes // self.step_min

    @property
    def times_s(self) -> Floats:
        return self.start_s + 60.0 * self.step_min * np.arange(self.steps)

    @cached_property
    def clock_min(self) -> Ints:
        """What the local clock shows in each minute of the day."""
        clocks = (
            datetime.fromtimestamp(self.start_s + 60 * minute, self.start.tzinfo) for minute in range(self.minutes)
        )
        return np.array([60 * clock.hour + clock.minute for clock in clocks])

    @property
    def times(self) -> list[str]:
        return [to_iso(time_s) for time_s in self.times_s.tolist()]

    def allowed(self, windows: tuple[str, ...]) -> Bools:
        """Return the steps that lie wholly within the windows, by the local clock."""
        inside = np.zeros(self.minutes, bool)
        for from_min, until_min in map(_minutes, windows):
            after, before = self.clock_min >= from_min, self.clock_min < until_min
            inside |= after & before if from_min < until_min else after | before
        whole: Bools = np.asarray(inside.reshape(self.steps, -1).all(axis=1))
        return whole

    def per_step(self, given: Profile, prefer: str) -> Floats:
        """Return the mean over each step. Raise ValueError or InputError if it does not cover the day."""
        if isinstance(given, SeriesFile):
            return self.means(given.read(self.zone, prefer), given)
        if not isinstance(given, list):
            return np.full(self.steps, float(given))
        return self._by_step(self._from_list(np.array(given, float)))

    def means(self, series: Series, source: SeriesFile) -> Floats:
        return self._by_step(self._from_series(series, source))

    def _by_step(self, by_minute: Floats) -> Floats:
        means: Floats = by_minute.reshape(self.steps, -1).mean(axis=1)
        return means

    def _from_list(self, values: Floats) -> Floats:
        each_min = self.minutes / max(len(values), 1)
        if len(values) and each_min in (1, 5, 10, 15, 20, 30, 60, self.step_min):
            return values.repeat(int(each_min))
        if len(values) in DAY_LENGTHS:  # An ordinary day, on one when the clocks change.
            by_clock: Floats = values[(self.clock_min - self.clock_min[0]) % _DAY_MIN * len(values) // _DAY_MIN]
            return by_clock
        fix = ", and set `timezone` if the clocks change that day" if len(values) in (23, 25, 46, 50, 92, 100) else ""
        raise ValueError(f"{len(values)} values do not make this day. Give {self.steps}, or one for each hour{fix}")

    def _from_series(self, series: Series, source: SeriesFile) -> Floats:
        series = series.starting_at(self.start_s) if series.elapsed else series
        source.require_cover(series, self.start_s, self.start_s + 60 * self.minutes)
        rows = series.times_s.searchsorted(self.start_s + 60 * np.arange(self.minutes), side="right") - 1
        return series.values[rows]
