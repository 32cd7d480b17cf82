"""From cells to seconds."""

import logging
import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from bspcore.arrays import Bools, Floats
from bspcore.errors import InputError
from bspcore.files.numbers import parse_numbers
from bspcore.files.stamps import plain_stamps, whole_stamps
from bspcore.files.table import Table
from bspcore.files.zones import ZONE, offset_s, stated_zone, warn_of_an_unknown_zone
from bspcore.times import DAY_S, zone_of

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
_EPOCH_RANGE_S = (1e9, 4e9)
_MOST_OFFSETS = 3


def epoch_times_s(table: Table, name: str) -> Floats | None:
    """Return the column's times if it counts seconds or milliseconds since the epoch."""
    if table.holds(name, re.compile(r"1\d{9}(\d{3})?([.,]\d+)?|[23]\d{9}([.,]\d+)?")):
        if table.cells[name].str.fullmatch(r"20\d\d[01]\d[0-3]\d[0-2]\d").all():
            return None  # More likely a date and an hour.
        counts = parse_numbers(table, name)
        times_s = counts / 1000 if np.nanmedian(counts) > _EPOCH_RANGE_S[1] else counts
        return np.where((times_s >= _EPOCH_RANGE_S[0]) & (times_s < _EPOCH_RANGE_S[1]), times_s, np.nan)
    return None


def settle_day_first(table: Table, names: list[str]) -> bool:
    """Find the order of day and month from the first date that allows only one."""
    if table.day_first is not None:
        return table.day_first
    unclear: dict[str, list[str]] = {name: [] for name in names}
    for name in names:
        for cell in table.cells[name]:
            if (date := _EITHER_ORDER.match(cell)) and int(date[1]) != int(date[2]):
                if max(int(date[1]), int(date[2])) > 12:
                    return int(date[1]) > 12
                unclear[name].append(cell)
    if len(names) == 1 and unclear[names[0]] and (day_first := _unbroken_order(table, names[0])) is not None:
        return day_first
    for name, cells in unclear.items():
        table.reject(
            table.cells[name],
            table.cells[name].isin(cells).to_numpy(),
            "may start with the day or the month, and no row settles it. Set `day_first` to true or false.",
        )
    return True


def _unbroken_order(table: Table, name: str) -> bool | None:
    """Rows that run through midnight settle it too, since in the other order they would leap a month there."""
    cells = whole_stamps(table, name)
    leaps_s = {}
    for day_first in (True, False):
        wall_s = _split_stamps(cells, day_first)[0]
        leaps_s[day_first] = np.diff(np.sort(wall_s[~np.isnan(wall_s)])).max(initial=0)
    best = min(leaps_s, key=lambda day_first: leaps_s[day_first])
    if leaps_s[best] > 3600 or leaps_s[not best] < DAY_S:
        return None
    log.warning("%s: read with the %s first, as the rows then run on unbroken", table.path, "day" if best else "month")
    return best


def zone_named(table: Table, name: str) -> str | None:
    """Return the zone with summer time that this column's header names."""
    return stated_zone(table, str(whole_stamps(table, name).name))[1]


def parse_times_s(
    table: Table,
    name: str,
    timezone: str | None,
    day_first: bool,
    *,
    required: Bools | None = None,
    after_s: Floats | None = None,
) -> Floats:
    """Return seconds since the epoch, or NaN for a cell that gives no instant and is not `required`.

    A period counts from its start. A zone in the cell goes before one in the header, and that before
    `timezone`. The doubled autumn hour is settled by row order, or as the first reading later than `after_s`.
    """
    cells = whole_stamps(table, name)
    required = np.zeros(len(cells), dtype=bool) if required is None else required
    _refuse_years_that_may_come_first(table, cells)
    times_s = epoch_times_s(table, name)
    wall_s, stated_s = _split_stamps(cells, day_first) if times_s is None else (times_s, times_s * 0)
    table.reject(
        cells,
        np.isnan(wall_s) & required,
        "is not a date and time in a known form. Write it as 2025-05-01 12:00:00, or check `day_first`.",
    )
    offsets_s = pd.unique(stated_s[~np.isnan(stated_s)])
    table.reject(
        cells,
        np.isin(stated_s, offsets_s[_MOST_OFFSETS:]) | (stated_s < -12 * 3600),
        "looks like a period: too many rows differ in their UTC offset. Write periods as 12:00 - 13:00, with spaces.",
    )
    header_offset_s, header_zone = stated_zone(table, str(cells.name))
    stated_s = np.where(np.isnan(stated_s), header_offset_s, stated_s)
    timezone = header_zone or timezone
    times_s = wall_s - stated_s
    local = ~np.isnan(wall_s) & np.isnan(stated_s)
    if timezone is None:
        table.reject(cells, local, "names no time zone. Set `timezone`, for example to Europe/Berlin or UTC.")
    elif local.any():
        if not header_zone:
            warn_of_an_unknown_zone(table, str(cells.name), timezone)
        early_s, late_s = _readings_s(wall_s[local], _zone(table, timezone))
        doubled = early_s < late_s
        is_late = _second_pass(wall_s[local], doubled) if after_s is None else early_s <= after_s[local]
        times_s[local] = np.where(is_late, late_s, early_s)
        skipped = np.isnan(times_s) & required
        source = (
            "the zone in the header"
            if header_zone
            else "`timezone`: a file with no clock changes needs UTC or the like"
        )
        table.reject(cells, skipped, f"does not exist in {timezone}: the clocks skip it. Check {source}.")
    return times_s


def runs_backwards(times_s: Floats) -> bool:
    return bool(np.nansum(np.sign(np.diff(times_s))) < 0)


def _refuse_years_that_may_come_first(table: Table, cells: "pd.Series[str]") -> None:
    if not re.match(_SHORT_YEAR, next(filter(None, cells), "")):
        return
    first, _, last = (column for _, column in cells.str.extract(_SHORT_YEAR).astype(float).items())
    if last.nunique() > first.nunique() and last.max() <= 31:
        table.reject(cells, (cells != "").to_numpy(), "may start with the year. Write years with four digits.")


def _split_stamps(cells: "pd.Series[str]", day_first: bool) -> tuple[Floats, Floats]:
    """Return what the wall clock shows, as if it were UTC, and its offset from UTC where it is given."""
    parts = plain_stamps(cells).str.extract(_STAMP)
    hour, minute = (parts[part].astype(float).fillna(0) for part in ("hour", "minute"))
    second = parts["second"].map({text: float(text.replace(",", ".")) for text in _distinct(parts["second"])})
    afternoon_h = parts["half"].map({text: 12 * (text[0] in "Pp") for text in _distinct(parts["half"])})
    hour = (hour % 12 + afternoon_h.astype(float)).fillna(hour)
    midnight_s = parts["date"].map(_midnights_s(_distinct(parts["date"]), day_first)).astype(float)
    wall_s = midnight_s + 3600 * hour + 60 * minute + second.astype(float).fillna(0)
    stated_s = parts["zone"].map({zone: offset_s(zone) for zone in _distinct(parts["zone"])})
    return wall_s.to_numpy(dtype=float), stated_s.to_numpy(dtype=float)


def _distinct(texts: "pd.Series[str]") -> list[str]:
    return list(texts.dropna().unique())


def _midnights_s(dates: list[str], day_first: bool) -> "pd.Series[float]":
    # Explicit formats, because a parser that guesses may swap day and month from row to row.
    midnights_s = pd.Series(np.nan, index=dates)
    texts = pd.Series([re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", date) for date in dates], dates, object)
    for form in _DATE_FORMATS + (_DAY_FIRST_FORMATS if day_first else _MONTH_FIRST_FORMATS):
        days = pd.to_datetime(texts, format=form, errors="coerce")
        days = days.where(days.dt.year.between(1970, 2200))
        midnights_s = midnights_s.fillna((days - pd.Timestamp(0, unit="s")).dt.total_seconds())
    return midnights_s


def _zone(table: Table, timezone: str) -> ZoneInfo:
    try:
        return zone_of(timezone)
    except ValueError as error:
        raise InputError(f"{table.path}, `timezone`: {error}.") from None


def _readings_s(wall_s: Floats, zone: ZoneInfo) -> tuple[Floats, Floats]:
    """Return the earliest and the latest instant at which the zone's clocks show each time."""
    whole_s = np.floor(wall_s)
    wall = pd.to_datetime(whole_s.astype(np.int64), unit="s")
    summer_s, winter_s = (
        (wall.tz_localize(zone, np.full(len(wall), summer), "NaT") - pd.Timestamp(0, tz="UTC")).total_seconds()
        for summer in (True, False)
    )
    fraction_s = wall_s - whole_s
    return np.minimum(summer_s, winter_s) + fraction_s, np.maximum(summer_s, winter_s) + fraction_s


def _second_pass(wall_s: Floats, doubled: Bools) -> Bools:
    """Mark the rows of each doubled hour that come after the clock went back."""
    in_order = np.arange(len(wall_s))[:: -1 if runs_backwards(wall_s) else 1]
    days = wall_s // DAY_S
    is_late = np.zeros(len(wall_s), dtype=bool)
    for day in np.unique(days[doubled]):
        rows = in_order[(doubled & (days == day))[in_order]]
        steps_s = np.diff(wall_s[rows])
        # Hourly rows show the change as a repeated time, finer ones as a step back.
        went_back = steps_s < 0 if steps_s.any() else steps_s == 0
        if went_back.any():
            is_late[rows[went_back.argmax() + 1 :]] = True
        elif rows[0] == in_order[0] and rows[-1] != in_order[-1]:
            is_late[rows] = True  # The file opens in this hour and leaves it without a repeat.
    return is_late
