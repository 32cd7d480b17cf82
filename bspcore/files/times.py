"""Parses time stamps as times since the epoch, settling the order of day and month, and the zone."""

import logging
import re
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from bspcore.arrays import Bools, Floats
from bspcore.errors import InputError
from bspcore.files.clock_changes import local_instants_s
from bspcore.files.numbers import parse_numbers
from bspcore.files.stamps import Stamps
from bspcore.files.table import TextTable
from bspcore.files.time_columns import counts_from_the_epoch
from bspcore.files.zones import ZONE, offset_s, stated_zone, warn_of_an_unknown_zone
from bspcore.times import DAY_S, HOUR_S, zone_of

log = logging.getLogger(__name__)

_STAMP = re.compile(
    r"^(?P<date>.{6,}?)(?:[T ;,_]+(?P<hour>[01]?\d|2[0-3]|24(?=[0:.]*(?:$|[^\d:.])))[:.](?P<minute>[0-5]\d)"
    r"(?:[:.](?P<second>[0-5]\d(?:[.,]\d+)?))? ?(?P<half>[AaPp][Mm])? ?"
    rf"(?:\(?(?P<zone>{ZONE})\)?)?)?$"
)
_SHORT_YEAR = r"^(\d\d)[-/.](\d\d)[-/.](\d\d)(?!\d)"
_EITHER_ORDER = re.compile(r"(\d\d?)[-/](\d\d?)[-/]\d\d")
_DATE_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y"),
    *("%a, %d %b %Y", "%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
    *("%d-%b-%y", "%d %b %y", "%b %d %Y", "%B %d %Y", "%a %d %b %Y", "%d/%b/%Y"),
)
_DAY_FIRST_FORMATS = ("%d/%m/%Y", "%d-%m-%Y", "%d/%m/%y", "%d-%m-%y")
_MONTH_FIRST_FORMATS = ("%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y", "%m-%d-%y")
_EARLIEST_EPOCH_S, _LATEST_EPOCH_S = 1e9, 4e9
"""From 2001 to 2096. A column of larger counts is in milliseconds."""
_MOST_OFFSETS = 3
"""With more UTC offsets than this, or with one below the lowest, the offsets are really the ends of periods."""
_LOWEST_OFFSET_S = -12 * HOUR_S
_MONTHS = 12
_MOST_DAYS = 31


class ClockTimes(NamedTuple):
    """What a clock showed in each row, as if it were in UTC, and how far ahead of UTC it was. Either may be NaN."""

    wall_s: Floats
    offset_s: Floats


def settle_day_first(table: TextTable, columns: list[Stamps]) -> bool:
    """Return whether the dates in these columns put the day first, going by the first that allows only one order."""
    if table.day_first is not None:
        return table.day_first
    unclear = []
    for stamps in columns:
        is_unclear = np.zeros(len(stamps.texts.distinct), bool)
        for index, cell in enumerate(stamps.texts.distinct):
            if date := _EITHER_ORDER.match(cell):
                first, second = int(date[1]), int(date[2])
                if first != second and max(first, second) > _MONTHS:
                    return first > _MONTHS
                is_unclear[index] = first != second
        if is_unclear.any():
            unclear.append((stamps, is_unclear))
    if len(columns) == 1 and unclear and (day_first := _unbroken_order(*columns)) is not None:
        return day_first
    for stamps, is_unclear in unclear:
        stamps.reject(
            stamps.texts.by_row(is_unclear),
            "may start with the day or the month, and no row settles it. Set `day_first` to true or false.",
        )
    return True


def _unbroken_order(stamps: Stamps) -> bool | None:
    """Return whether the day comes first, if the rows run on without a break in only one order. Otherwise None.

    In the wrong order, rows that run through midnight would leap a month there.
    """
    leaps_s = {}
    for day_first in (True, False):
        wall_s = _split_stamps(stamps.starts(), day_first).wall_s
        leaps_s[day_first] = np.diff(np.sort(wall_s[~np.isnan(wall_s)])).max(initial=0)
    best = min(leaps_s, key=lambda day_first: leaps_s[day_first])
    if leaps_s[best] > HOUR_S or leaps_s[not best] < DAY_S:
        return None
    order = "day" if best else "month"
    log.warning("%s: read with the %s first, as the rows then run on unbroken", stamps.table.path, order)
    return best


def clock_times(stamps: Stamps, day_first: bool) -> ClockTimes:
    """Return what the stamps show. A period counts from its start, and an offset in a cell goes before the header's."""
    first_column = stamps.columns[0]
    if counts_from_the_epoch(first_column):
        counts = parse_numbers(stamps.table, first_column.name)
        times_s = counts / 1000 if np.nanmedian(counts) > _LATEST_EPOCH_S else counts
        times_s[(times_s < _EARLIEST_EPOCH_S) | (times_s >= _LATEST_EPOCH_S)] = np.nan
        return ClockTimes(times_s, np.zeros(len(times_s)))
    _refuse_years_that_may_come_first(stamps)
    wall_s, stated_s = _split_stamps(stamps.starts(), day_first)
    offsets_s = pd.unique(stated_s[~np.isnan(stated_s)])
    stamps.reject(
        stamps.texts.by_row(np.isin(stated_s, offsets_s[_MOST_OFFSETS:]) | (stated_s < _LOWEST_OFFSET_S)),
        "looks like a period: too many rows differ in their UTC offset. Write periods as 12:00 - 13:00, with spaces.",
    )
    header_offset_s, _ = stated_zone(stamps.table, stamps.header)
    stated_s = np.where(np.isnan(stated_s), header_offset_s, stated_s)
    wall_s = stamps.texts.by_row(wall_s)
    wall_s += stamps.seconds
    if len(pd.unique(stated_s)) == 1:  # Most files have one offset or none, and then it takes no memory.
        return ClockTimes(wall_s, np.broadcast_to(stated_s[0], len(wall_s)))
    return ClockTimes(wall_s, stamps.texts.by_row(stated_s))


def zone_named(stamps: Stamps) -> str | None:
    """Return the zone with summer time that the header names."""
    _, zone = stated_zone(stamps.table, stamps.header)
    return zone


def instants_s(
    stamps: Stamps,
    clock: ClockTimes,
    timezone: str | None,
    *,
    required: Bools | None = None,
    after_s: Floats | None = None,
    are_ends: bool = False,
) -> Floats:
    """Return seconds since the epoch, or NaN for a row that gives no instant and is not `required`.

    A time without an offset is in the header's zone, or else in `timezone`. `after_s` and `are_ends` are for
    `local_instants_s`.
    """
    table = stamps.table
    required = np.zeros(len(table), bool) if required is None else required
    is_unreadable = np.isnan(clock.wall_s)
    stamps.reject(
        is_unreadable & required,
        "is not a date and time in a known form. Write it as 2025-05-01 12:00:00, or check `day_first`.",
    )
    is_local = ~is_unreadable & np.isnan(clock.offset_s)
    if not is_local.any():
        return clock.wall_s - clock.offset_s

    header_zone = zone_named(stamps)
    timezone = header_zone or timezone
    if timezone is None:
        raise stamps.error(is_local, "names no time zone. Set `timezone`, for example to Europe/Berlin or UTC.")
    if not header_zone and after_s is None:
        warn_of_an_unknown_zone(table, stamps.header, timezone)
    rows = slice(None) if is_local.all() else is_local
    earliest_s = None if after_s is None else after_s[rows]
    zone = zone_called(table, timezone)
    times_s = local_instants_s(table.path, clock.wall_s[rows], zone, earliest_s, are_ends=are_ends)
    if not is_local.all():
        local_s, times_s = times_s, clock.wall_s - clock.offset_s
        times_s[is_local] = local_s
    source = (
        "the zone in the header" if header_zone else "`timezone`: a file with no clock changes needs UTC or the like"
    )
    stamps.reject(np.isnan(times_s) & required, f"does not exist in {timezone}: the clocks skip it. Check {source}.")
    return times_s


def past_midnight(ends: ClockTimes, starts: ClockTimes) -> ClockTimes:
    """Return ends that share the date of their starts, with those that would not come after them a day later."""
    return ends._replace(wall_s=ends.wall_s + DAY_S * (ends.wall_s < starts.wall_s))


def zone_called(table: TextTable, timezone: str) -> ZoneInfo:
    try:
        return zone_of(timezone)
    except ValueError as error:
        raise InputError(f"{table.path}, `timezone`: {error}.") from None


def _refuse_years_that_may_come_first(stamps: Stamps) -> None:
    """Refuse dates like 25-05-01 if their last number varies more than their first, as a day would and a year not."""
    cells = stamps.texts.distinct
    if not re.match(_SHORT_YEAR, next(filter(None, cells), "")):
        return
    first, _, last = (column for _, column in cells.str.extract(_SHORT_YEAR).astype(float).items())
    if last.nunique() > first.nunique() and last.max() <= _MOST_DAYS:
        stamps.reject(stamps.texts.by_row(cells != ""), "may start with the year. Write years with four digits.")


def _split_stamps(cells: "pd.Series[str]", day_first: bool) -> ClockTimes:
    parts = cells.str.extract(_STAMP)
    hour, minute = (parts[part].astype(float).fillna(0) for part in ("hour", "minute"))
    second = parts["second"].map({text: float(text.replace(",", ".")) for text in _distinct(parts["second"])})
    afternoon_h = parts["half"].map({text: 12 if text[0] in "Pp" else 0 for text in _distinct(parts["half"])})
    hour = (hour % 12 + afternoon_h.astype(float)).fillna(hour)  # Without AM or PM, the sum is NaN.
    midnight_s = parts["date"].map(_midnights_s(_distinct(parts["date"]), day_first)).astype(float)
    wall_s = midnight_s + HOUR_S * hour + 60 * minute + second.astype(float).fillna(0)
    stated_s = parts["zone"].map({zone: offset_s(zone) for zone in _distinct(parts["zone"])})
    return ClockTimes(wall_s.to_numpy(dtype=float), stated_s.to_numpy(dtype=float))


def _distinct(texts: "pd.Series[str]") -> list[str]:
    return list(texts.dropna().unique())


def _midnights_s(dates: list[str], day_first: bool) -> "pd.Series[float]":
    """Return the start of each date as if it were in UTC, indexed by its text. NaN if no known format fits."""
    # Explicit formats, because a parser that guesses may swap day and month from row to row.
    midnights_s = pd.Series(np.nan, index=dates)
    with_dashes = [re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", date) for date in dates]
    texts = pd.Series(with_dashes, index=dates, dtype=object)
    for form in _DATE_FORMATS + (_DAY_FIRST_FORMATS if day_first else _MONTH_FIRST_FORMATS):
        days = pd.to_datetime(texts, format=form, errors="coerce")
        days = days.where(days.dt.year.between(1970, 2200))
        midnights_s = midnights_s.fillna((days - pd.Timestamp(0, unit="s")).dt.total_seconds())
    return midnights_s
