"""Works out the period for which each row's value holds: from its stamp, its end, or its number in the day."""

import logging
import re
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.errors import InputError
from bspcore.files.clock_changes import runs_backwards
from bspcore.files.numbers import parse_numbers
from bspcore.files.stamps import Stamps, stamps_of, without_seconds
from bspcore.files.table import CLOCK, TextTable
from bspcore.files.time_columns import (
    HOUR_NAME,
    SECONDS_NAME,
    clock_column,
    end_column,
    has_clock,
    names_an_end,
)
from bspcore.files.times import (
    ClockTimes,
    clock_times,
    instants_s,
    past_midnight,
    settle_day_first,
    zone_called,
    zone_named,
)
from bspcore.series import period_lengths_s
from bspcore.times import DAY_S, HOUR_S, INTERVAL_S

log = logging.getLogger(__name__)

StampedAt = Literal["start", "end"]

_PERIOD_NAME = re.compile(r"(settlement[ _]?)?period[oe]?|quarter([ _-]?hour)?|isp|ptu|interval|sp", re.IGNORECASE)
_PERIODS_A_DAY = (24, 48, 96)
_MOST_HOURS = 25
"""In a day on which the clocks go back."""
_RUNNING_TIME = r"^(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)$"


@dataclass(frozen=True)
class Periods:
    """When each row's value begins to hold, and when it stops, if the file says so. NaN for a row that does not."""

    starts_s: Floats
    ends_s: Floats | None = None
    zone: str | None = None


def number_column(table: TextTable, time_name: str) -> str | None:
    """Return the column that numbers the hours or the periods of each day, if the time column has only dates."""
    if has_clock(table, time_name):
        return None
    dates = table[time_name].texts()
    period_names = filter(_PERIOD_NAME.fullmatch, table.names) if len(dates.distinct) < len(table) else ()
    return next(iter([*filter(HOUR_NAME.fullmatch, table.names), *period_names]), None)


def dated_periods(
    table: TextTable,
    name: str,
    required: Bools,
    timezone: str | None,
    day_first: bool | None,
    stamped_at: StampedAt | None,
) -> Periods:
    """Return the periods from this column of times and whatever columns go with it."""
    stamps = stamps_of(table, name)
    if day_first is None:
        day_first = settle_day_first(table, [stamps])
    clock = clock_times(stamps, day_first)
    zone = zone_named(stamps)
    if numbers_name := number_column(table, name):
        midnights_s = instants_s(stamps, clock, timezone, required=required)
        return Periods(midnights_s + _since_midnight_s(table, numbers_name, required, stamped_at), zone=zone)

    clock_name = clock_column(table, name) or name
    are_ends = stamped_at == "end" or (stamped_at is None and names_an_end(clock_name) and stamps.ends() is None)
    times_s = instants_s(stamps, clock, timezone, required=required, are_ends=are_ends)
    if are_ends:
        if stamped_at is None:
            log.warning(
                "%s: %r gives the end of each step, so its value is put one step earlier", table.path, clock_name
            )
        return Periods(_starts_before_s(times_s), times_s, zone)
    ends_s = _stated_ends_s(stamps, name, clock, times_s, zone or timezone, day_first)
    if ends_s is None and stamped_at is None:
        _warn_if_stamped_at_ends(table, clock, times_s, zone or timezone)
    return Periods(times_s, ends_s, zone)


def running_periods(table: TextTable, name: str, required: Bools) -> Periods:
    """Return the seconds since the earliest row, from a column of seconds or of times like 0:00:02."""
    column = table[name]
    if column.mostly_matches(CLOCK):
        texts, seconds = without_seconds(column)
        parts = texts.distinct.str.replace(",", ".").str.extract(_RUNNING_TIME)
        times_s = texts.by_row(parts.to_numpy(dtype=float) @ np.array([HOUR_S, 60, 1])) + seconds
    else:
        times_s = parse_numbers(table, name)
        # Under a bare header, a count that starts high may be a spreadsheet's day number.
        if not SECONDS_NAME.fullmatch(name) and not (times_s <= 1).any():
            times_s = np.full_like(times_s, np.nan)
    table.reject(
        column,
        np.isnan(times_s) & required,
        "is not a clear time. If it is a spreadsheet's day number, format the column as dates or save it as xlsx. "
        "If it counts seconds, name the column time_s. Otherwise write 2025-05-01 12:00:00, or 0:00:02.",
    )
    direction = -1 if runs_backwards(times_s[required]) else 1
    turns = np.zeros(len(table), bool)
    turns[required] = direction * np.diff(times_s[required], prepend=np.nan) < 0
    table.reject(column, turns, "is out of order. Sort the rows, or add dates if they pass midnight.")
    return Periods(times_s - times_s[required].min())


def _since_midnight_s(table: TextTable, name: str, required: Bools, stamped_at: StampedAt | None) -> Floats:
    """Return how long after midnight each numbered hour or period starts. Markets count them from 0 or from 1."""
    column = table[name]
    numbers = parse_numbers(table, name)
    per_day = 24 if HOUR_NAME.fullmatch(name) else _periods_a_day(table, name, numbers)
    is_in_a_day = np.isin(numbers, range(per_day * _MOST_HOURS // 24 + 1))
    table.reject(column, required & ~is_in_a_day, "is no hour of a day. Write it as 13:00.")
    from_zero = 0 in numbers or "begin" in name.lower()
    from_one = per_day in numbers or names_an_end(name) or not (from_zero or HOUR_NAME.fullmatch(name))
    if stamped_at is not None:
        from_zero, from_one = stamped_at == "start", stamped_at == "end"
    table.reject(
        column,
        required & (from_zero == from_one),
        "may count hours from 0 or from 1. Set `stamped_at: start` if hour 1 begins at 01:00, "
        "or `stamped_at: end` if it ends then.",
    )
    first = 1 if from_one else 0
    return DAY_S / per_day * (numbers - first)


def _periods_a_day(table: TextTable, name: str, numbers: Floats) -> int:
    """Return how many periods make a day, going by the last number. An hour's worth may be added or missing."""
    last = np.nanmax(numbers, initial=0)
    for per_day in _PERIODS_A_DAY:
        if abs(last - per_day) <= per_day / 24:
            return per_day
    raise InputError(
        f"{table.path}, column {name!r}: its periods end at {last:g}, which leaves their length unclear. "
        "Give a whole day of 24, 48 or 96, or write times of day such as 13:15."
    )


def _starts_before_s(ends_s: Floats) -> Floats:
    """Return when each period began: at the end of the one before it, unless rows are missing between them."""
    is_known = ~np.isnan(ends_s)
    distinct_s, places = np.unique(ends_s[is_known], return_inverse=True)
    starts_s = ends_s.copy()
    if len(distinct_s) > 1:
        lengths_s = period_lengths_s(-distinct_s[::-1])[::-1]
        starts_s[is_known] -= lengths_s[places]
    return starts_s


def _stated_ends_s(
    stamps: Stamps, name: str, starts: ClockTimes, starts_s: Floats, timezone: str | None, day_first: bool
) -> Floats | None:
    """Return the ends that stand beside the starts, in their cells or in a column of their own, if there are any."""
    table = stamps.table
    end_name = end_column(table, name)
    end_stamps = stamps.ends() or (stamps_of(table, end_name) if end_name else None)
    if end_stamps is None:
        return None
    try:
        ends = clock_times(end_stamps, day_first)
    except InputError:
        return None  # The starts alone still make a series.
    if end_stamps.columns[0].name == stamps.columns[0].name:
        ends = past_midnight(ends, starts)
    has_only_dates = end_name is not None and not has_clock(table, end_name)
    if has_only_dates and not np.isin(ends.wall_s, starts.wall_s).any():
        ends = ends._replace(wall_s=ends.wall_s + DAY_S)  # The last day is included.
    if not zone_named(end_stamps):
        ends = ends._replace(offset_s=np.where(np.isnan(ends.offset_s), starts.offset_s, ends.offset_s))
    ends_s = instants_s(end_stamps, ends, timezone or "UTC", after_s=starts_s, are_ends=True)
    # An end such as 06:59 or 06:59:59 includes its minute or second.
    short_of_a_quarter_s = -ends_s % INTERVAL_S
    is_inclusive = (starts_s % INTERVAL_S == 0) & (short_of_a_quarter_s <= 60)
    ends_s = np.where(is_inclusive, ends_s + short_of_a_quarter_s, ends_s)
    return ends_s if (ends_s > starts_s).any() else None


def _warn_if_stamped_at_ends(table: TextTable, clock: ClockTimes, times_s: Floats, timezone: str | None) -> None:
    """Warn if the rows run from one step after midnight to midnight, as those of meters that stamp each step's end."""
    first_s, last_s = np.nanmin(times_s), np.nanmax(times_s)
    outer_rows = [np.argmax(times_s == first_s), np.argmax(times_s == last_s)]
    step_s = np.min(times_s, where=times_s > first_s, initial=np.inf) - first_s
    if not 60 <= step_s <= HOUR_S:
        return
    clocks_s = [clock.wall_s[outer_rows]]
    if timezone:
        zone = zone_called(table, timezone)
        offsets = [datetime.fromtimestamp(time_s, zone).utcoffset() for time_s in times_s[outer_rows]]
        clocks_s.append(times_s[outer_rows] + [offset.total_seconds() if offset else 0 for offset in offsets])
    if any((wall_s % DAY_S).tolist() == [step_s, 0] for wall_s in clocks_s):
        log.warning(
            "%s: its times run from one step after midnight to midnight, so each may be the end of its step. "
            "If so, set `stamped_at: end`. They are taken as starts, which `stamped_at: start` confirms",
            table.path,
        )
