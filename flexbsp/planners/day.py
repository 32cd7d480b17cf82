"""A local day cut into steps, and how a file's profiles and time windows are laid out on those steps."""

import contextlib
import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property
from typing import Annotated
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from bspcore.arrays import Bools, Floats, Ints
from bspcore.series import Series
from bspcore.settings import SettingError
from bspcore.times import to_iso
from flexbsp.inputs.profiles import DAY_LENGTHS, Profile
from flexbsp.inputs.quantities import Quantity
from flexbsp.inputs.sources import SeriesFile

ANY_DAY = date(2001, 1, 1)
"""Stands in where a file does not say which day it is."""
_DAY_MIN = 1440
_LIST_STEPS_MIN = (1, 5, 10, 15, 20, 30, 60)
"""How long each value of a list may last, besides one step."""
_CLOCK_CHANGE_LENGTHS = (23, 25, 46, 50, 92, 100)
"""A list of so many values was probably meant for a day on which the clocks change."""
_CLOCK = r"\s*(\d\d?):([0-5]\d)\s*"
_WINDOW = re.compile(rf"{_CLOCK}[-\N{{EN DASH}}]{_CLOCK}")


def clock_text(clock_min: int) -> str:
    """Return a time of day, given in minutes after midnight, as in 07:30."""
    return f"{clock_min // 60:02}:{clock_min % 60:02}"


def _time_of_day_min(text: str) -> int:
    """Return a time of day such as 07:00, in minutes after midnight."""
    if match := re.fullmatch(_CLOCK, text):
        clock_min = 60 * int(match[1]) + int(match[2])
        if clock_min <= _DAY_MIN:
            return clock_min
    raise ValueError(f"{text!r:.40} is no time of day. Write it as 07:00")


def _valid_time_of_day(given: object) -> str:
    _time_of_day_min(str(given))
    return str(given)


def _window_min(window: str) -> tuple[int, int]:
    """Return the two ends of a window such as 22:00-06:00, in minutes after midnight."""
    if match := _WINDOW.fullmatch(window):
        from_hour, from_minute, until_hour, until_minute = map(int, match.groups())
        from_min = 60 * from_hour + from_minute
        until_min = 60 * until_hour + until_minute
        if from_min != until_min and max(from_min, until_min) <= _DAY_MIN:
            return from_min, until_min
    raise ValueError(f"{window!r:.40} is no window. Write it as 08:00-15:00, 22:00-06:00 or 00:00-24:00")


def _valid_window(window: str) -> str:
    _window_min(window)
    return window


def _date_or_time(text: str) -> str:
    with contextlib.suppress(ValueError):
        if 1970 < datetime.fromisoformat(text).year < 3000:
            return text
    raise ValueError(f"{text!r:.40} is no start. Write it as 2026-01-12, or 2026-01-12T00:00:00+01:00")


def _divides_an_hour(step_min: int) -> int:
    if step_min < 1 or 60 % step_min:
        raise ValueError(f"{step_min} does not divide an hour. Use 5, 10, 15, 30 or 60")
    return step_min


Window = Annotated[str, AfterValidator(_valid_window)]
TimeOfDay = Annotated[str, BeforeValidator(_valid_time_of_day)]
Start = Annotated[str, AfterValidator(_date_or_time)]
StepMinutes = Annotated[int, AfterValidator(_divides_an_hour)]


def zone_among(name: str | None, *profiles: Profile | None) -> ZoneInfo | None:
    """Return a file's own zone, or else the first that one of its series names."""
    if name:
        return ZoneInfo(name)
    for profile in profiles:
        if isinstance(profile, SeriesFile) and profile.timezone:
            return ZoneInfo(profile.timezone)
    return None


@dataclass(frozen=True)
class Day:
    """A planning day, in equal steps. It runs from `start` to the same local time next day: 23, 24 or 25 hours."""

    start: datetime
    step_min: int

    @classmethod
    def of(cls, day: date, zone: tzinfo, step_min: int) -> "Day":
        """Return the day that starts at local midnight on this date."""
        return cls(datetime.combine(day, time(), zone), step_min)

    @classmethod
    def starting(cls, text: str, zone: tzinfo | None, step_min: int) -> "Day":
        """Return the day that a file's `start` names. Without a zone, it keeps the fixed offset of the text."""
        start = datetime.fromisoformat(text)
        if start.tzinfo is not None:
            return cls(start.astimezone(zone or start.tzinfo), step_min)
        if zone is None:
            raise SettingError(("start",), "a date needs a zone. Add `timezone`, such as Europe/Rome")
        return cls(start.replace(tzinfo=zone), step_min)

    @property
    def zone(self) -> ZoneInfo | None:
        """The day's time zone, or None if it has only a fixed offset."""
        return self.start.tzinfo if isinstance(self.start.tzinfo, ZoneInfo) else None

    @property
    def start_s(self) -> float:
        return self.start.timestamp()

    @cached_property
    def minutes(self) -> int:
        end = self.start + timedelta(days=1)
        return round((end.timestamp() - self.start_s) / 60)

    @property
    def steps(self) -> int:
        return self.minutes // self.step_min

    @property
    def times_s(self) -> Floats:
        """The start of each step, in seconds since the epoch."""
        return self.start_s + 60.0 * self.step_min * np.arange(self.steps)

    @cached_property
    def clock_min(self) -> Ints:
        """What the local clock shows in each minute of the day, in minutes after midnight."""
        clocks = (
            datetime.fromtimestamp(self.start_s + 60 * minute, self.start.tzinfo) for minute in range(self.minutes)
        )
        return np.array([60 * clock.hour + clock.minute for clock in clocks])

    @property
    def starts_at_midnight(self) -> bool:
        return (self.start.hour, self.start.minute) == (0, 0)

    @property
    def times(self) -> list[str]:
        """The start of each step, as ISO 8601 text."""
        return [to_iso(time_s) for time_s in self.times_s.tolist()]

    def allowed(self, windows: tuple[str, ...]) -> Bools:
        """Return the steps that lie wholly within the windows, by the local clock."""
        inside = np.zeros(self.minutes, bool)
        for from_min, until_min in map(_window_min, windows):
            has_opened = self.clock_min >= from_min
            has_not_closed = self.clock_min < until_min
            if from_min < until_min:
                inside |= has_opened & has_not_closed
            else:  # The window spans midnight.
                inside |= has_opened | has_not_closed
        return self._whole_steps(inside)

    def before(self, time_of_day: str) -> Bools:
        """Return the steps that are over when the local clock first reaches this time, after the day has begun."""
        # The time at which the day starts is next reached at its end.
        until_min = (_time_of_day_min(time_of_day) - self.clock_min[0]) % _DAY_MIN or _DAY_MIN
        # In autumn the clock goes back, and shows an earlier time again.
        return self._whole_steps(np.logical_and.accumulate(self._clock_since_start_min < until_min))

    def as_start(self, step: int) -> str:
        """Return what to write as a file's `start`, for a day that begins with this step of the present one."""
        start = datetime.fromtimestamp(self.times_s[step], self.start.tzinfo)
        if self.zone:
            start = start.replace(tzinfo=None)
        return start.isoformat(timespec="minutes")

    def per_step(self, given: Profile, quantity: Quantity, *, lists_from_midnight: bool = False) -> Floats:
        """Return a profile's mean over each step. Raise ValueError or InputError if it does not cover the day.

        A list counts from the start of the day, unless `lists_from_midnight` lays it out by the local clock.
        """
        if isinstance(given, SeriesFile):
            return self.means(given.read(self.zone, quantity), given)
        if not isinstance(given, list):
            return np.full(self.steps, float(given))
        values = np.array(given, float)
        if lists_from_midnight and not self.starts_at_midnight:
            return self._step_means(self._list_by_the_clock(values))
        return self._step_means(self._list_by_minute(values))

    def means(self, series: Series, source: SeriesFile) -> Floats:
        """Return the mean over each step of a series that has been read from `source`."""
        return self._step_means(self._series_by_minute(series, source))

    @property
    def _clock_since_start_min(self) -> Ints:
        """How far the local clock has moved on from the start, in each minute of the day."""
        moved_min: Ints = (self.clock_min - self.clock_min[0]) % _DAY_MIN
        return moved_min

    def _whole_steps(self, by_minute: Bools) -> Bools:
        whole: Bools = np.asarray(by_minute.reshape(self.steps, -1).all(axis=1))
        return whole

    def _step_means(self, by_minute: Floats) -> Floats:
        means: Floats = by_minute.reshape(self.steps, -1).mean(axis=1)
        return means

    def _list_by_minute(self, values: Floats) -> Floats:
        count = len(values)
        if count and self.minutes / count in (*_LIST_STEPS_MIN, self.step_min):
            return values.repeat(self.minutes // count)
        if count in DAY_LENGTHS:  # The list is for an ordinary day, but the clocks change on this one.
            by_clock: Floats = values[self._clock_since_start_min * count // _DAY_MIN]
            return by_clock
        fix = ", and set `timezone` if the clocks change that day" if count in _CLOCK_CHANGE_LENGTHS else ""
        raise ValueError(f"{count} values do not make this day. Give {self.steps}, or one for each hour{fix}")

    def _list_by_the_clock(self, values: Floats) -> Floats:
        """Lay out a list that runs from midnight to midnight. The day takes its later values first."""
        count = len(values)
        if not count or _DAY_MIN / count not in (*_LIST_STEPS_MIN, self.step_min):
            fix = f"Give {_DAY_MIN // self.step_min}, or one for each hour"
            raise ValueError(f"{count} values do not make 24 hours from midnight. {fix}")
        by_clock: Floats = values[self.clock_min * count // _DAY_MIN]
        return by_clock

    def _series_by_minute(self, series: Series, source: SeriesFile) -> Floats:
        if series.elapsed:  # It has no dates, so it starts with the day.
            series = series.starting_at(self.start_s)
        source.require_cover(series, self.start_s, self.start_s + 60 * self.minutes)
        minutes_s = self.start_s + 60 * np.arange(self.minutes)
        rows_in_force = series.times_s.searchsorted(minutes_s, side="right") - 1
        return series.values[rows_in_force]
