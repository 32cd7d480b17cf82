"""Planning intervals, local days, times as text, and periodic jobs. A time in seconds counts from the epoch."""

import math
from collections.abc import Container
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

INTERVAL_S = 900
"""The length of the intervals for which baselines are fixed and offers made."""
OUTLOOK_INTERVALS = 97
"""The present interval and a whole day after it."""
HOUR_S = 3600
DAY_S = 86_400


def interval_start_s(time_s: float) -> int:
    return int(time_s // INTERVAL_S) * INTERVAL_S


def is_recent(time_s: float, now_s: float, max_age_s: float) -> bool:
    """Tell whether a time is within `max_age_s` of now. One far ahead is as useless as an old one: a clock jumped."""
    return abs(now_s - time_s) <= max_age_s


def to_iso(time_s: float) -> str:
    if time_s % 1:
        return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="milliseconds")
    minute, second = divmod(int(time_s), 60)
    return f"{_minute_as_iso(minute)}:{second:02}+00:00"


@lru_cache(maxsize=16)  # A status is stamped each second, and a datetime is slow to print.
def _minute_as_iso(minute: int) -> str:
    return datetime.fromtimestamp(60 * minute, UTC).isoformat(timespec="minutes").removesuffix("+00:00")


def span(from_s: float, until_s: float) -> str:
    """Return a span of time as text, to the second."""
    return f"{to_iso(round(from_s))} to {to_iso(round(until_s))}"


def from_iso(text: str) -> float:
    """Return the seconds since the epoch of a time with an offset, or raise ValueError with the fix."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None or not 1970 < moment.year < 3000:
        raise ValueError(f"{text[:40]!r} is not an ISO 8601 time with an offset, such as 2026-01-12T09:00:00+01:00")
    return moment.timestamp()


def zone_of(name: str) -> ZoneInfo:
    """Return the time zone of this name, or raise ValueError with the fix."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r:.60} is no time zone. Use a name like Europe/Rome or UTC") from None


def local_date(time_s: float, zone: ZoneInfo) -> date:
    return datetime.fromtimestamp(time_s, zone).date()


def local_time_s(day: date, zone: ZoneInfo, hour: int = 0) -> float:
    """Return when this hour of a local day begins, by default its midnight."""
    return datetime.combine(day, time(hour), zone).timestamp()


def plan_due_s(planned: Container[date], plan_at: time, zone: ZoneInfo, now_s: float) -> float:
    """Return when the first day with no plan is to be planned: at `plan_at` on the day before. That may be past."""
    day = local_date(now_s, zone)
    while day in planned:
        day += timedelta(1)
    return datetime.combine(day - timedelta(1), plan_at, zone).timestamp()


class Every:
    """Tells when a periodic job is due: at once, and then `lead_s` before each multiple of the period."""

    def __init__(self, period_s: float, lead_s: float = 0.0) -> None:
        self.period_s = period_s
        self._lead_s = lead_s
        self._slot = math.nan

    def due(self, now_s: float) -> bool:
        """Tell whether the job is due, and if so take it as done."""
        slot = (now_s + self._lead_s) // self.period_s
        is_due = slot != self._slot
        self._slot = slot
        return is_due

    @property
    def next_s(self) -> float:
        """When the job is next due, or NaN if it is due at once."""
        return (self._slot + 1) * self.period_s - self._lead_s

    def make_due(self) -> None:
        self._slot = math.nan
