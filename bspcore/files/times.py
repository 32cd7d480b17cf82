"""From cells to seconds."""

import logging
import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from bspcore.arrays import Bools, Floats
from bspcore.errors import InputError
from bspcore.files.numbers import parse_numbers
from bspcore.files.table import CLOCK, HOUR_SPAN, Table
from bspcore.times import DAY_S, zone_of

log = logging.getLogger(__name__)

_OFFSET = r"[-+]\d\d?(?::?\d\d)?"
_NAMED_OFFSETS_H = {"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_REGIONS = {"W": "Europe/Lisbon", "C": "Europe/Brussels", "E": "Europe/Athens"}
_STAMP = re.compile(
    r"^(?P<date>.{6,}?)(?:[T ;,_]+(?P<hour>[01]?\d|2[0-3]|24(?=[0:.]*(?:$|[^\d:.])))[:.](?P<minute>[0-5]\d)"
    r"(?:[:.](?P<second>[0-5]\d(?:[.,]\d+)?))? ?(?P<half>[AaPp][Mm])? ?"
    rf"(?:\(?(?P<zone>Z|[WCE]ES?T|UTC|GMT|(?:UTC|GMT)?{_OFFSET})\)?)?)?$"
)
_PERIOD = re.compile(r"^(.*?\d:\d\d.*?) +[-\u2013] +\d.*:\d\d.*$")
_COMPACT_STAMP = re.compile(r"^(\d{8})T?(\d\d)(\d\d)(\d\d)?(Z?)$")
_COMPLETE = re.compile(r".*:.*|\d{8}T?\d\d.*|.* \d\d?\.\d\d.*")
_DATE_OR_TIME = re.compile(r"date|time|utc|[\W_]")
_OFFSET_IN_HEADER = re.compile(rf"(?:UTC|GMT)(?![A-Z]) ?(?:{_OFFSET})?")
_REGION_IN_HEADER = re.compile(r"(?<![A-Z])([WCE])ET ?[/_-] ?\1EST(?![A-Z])")
# WET and WEST are also words, so they count only in brackets.
_LONE_REGION_IN_HEADER = re.compile(r"(?<![A-Z])([CE]|(?<=[(\[])W(?=ES?T[)\]]))ES?T(?![A-Z])")
_EITHER_ORDER = re.compile(r"(\d\d?)[-/](\d\d?)[-/]\d\d")
_DATE_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y"),
    *("%a, %d %b %Y", "%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
)
_DAY_FIRST_FORMATS = ("%d/%m/%Y", "%d-%m-%Y", "%d/%m/%y")
_MONTH_FIRST_FORMATS = ("%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y")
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
    cells = _joined_with_clock(table, name)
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
    return _zone_in_header(str(_joined_with_clock(table, name).name))[1]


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
    cells = _joined_with_clock(table, name)
    required = np.zeros(len(cells), dtype=bool) if required is None else required
    times_s = epoch_times_s(table, name)
    wall_s, offset_s = _split_stamps(cells, day_first) if times_s is None else (times_s, times_s * 0)
    table.reject(
        cells,
        np.isnan(wall_s) & required,
        "is not a date and time like those around it. Write it as 2025-05-01 12:00:00, or check `day_first`.",
    )
    offsets_s = pd.unique(offset_s[~np.isnan(offset_s)])
    table.reject(
        cells,
        np.isin(offset_s, offsets_s[_MOST_OFFSETS:]),
        "looks like a period: too many rows differ in their UTC offset. Write periods as 12:00 - 13:00, with spaces.",
    )
    header_offset_s, header_zone = _zone_in_header(str(cells.name))
    offset_s = np.where(np.isnan(offset_s), header_offset_s, offset_s)
    timezone = header_zone or timezone
    times_s = wall_s - offset_s
    local = ~np.isnan(wall_s) & np.isnan(offset_s)
    if timezone is None:
        table.reject(cells, local, "names no time zone. Set `timezone`, for example to Europe/Berlin or UTC.")
    elif local.any():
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


def _zone_in_header(name: str) -> tuple[float, str | None]:
    """Return the fixed offset that the header names or NaN, and the zone with summer time that it names."""
    name = name.upper()
    region = _REGION_IN_HEADER.search(name)
    if not region and (offset := _OFFSET_IN_HEADER.search(name)):
        return _offset_s(offset[0]), None
    region = region or _LONE_REGION_IN_HEADER.search(name)
    return np.nan, _REGIONS[region[1]] if region else None


def _joined_with_clock(table: Table, name: str) -> "pd.Series[str]":
    """Return the column, with the time of day from another column if it has only dates."""
    cells = table.cells[name]
    if table.holds(name, _COMPLETE):
        return cells
    clocks = [other for other in table.names if table.holds(other, CLOCK)]
    # `start_date` goes with `start_time`, and a plain `date` with the first time of day.
    subject = _DATE_OR_TIME.sub("", name.lower())
    clocks = [other for other in clocks if _DATE_OR_TIME.sub("", other.lower()) == subject] or clocks
    if not clocks:
        return cells
    clock = table.cells[clocks[0]].str.replace(f"^{HOUR_SPAN.pattern}$", r"\1:00", regex=True)
    return (cells + " " + clock).rename(f"{name} {clocks[0]}")


def _split_stamps(cells: "pd.Series[str]", day_first: bool) -> tuple[Floats, Floats]:
    """Return what the wall clock shows, as if it were UTC, and its offset from UTC where it is given."""
    if any(map(_COMPACT_STAMP.match, cells)):
        cells = cells.str.replace(_COMPACT_STAMP, lambda m: f"{m[1]} {m[2]}:{m[3]}:{m[4] or '00'}{m[5]}", regex=True)
    parts = cells.str.replace(_PERIOD, r"\1", regex=True).str.extract(_STAMP)
    hour, minute = (parts[part].astype(float).fillna(0) for part in ("hour", "minute"))
    second = parts["second"].map({text: float(text.replace(",", ".")) for text in _distinct(parts["second"])})
    afternoon_h = parts["half"].map({text: 12 * (text[0] in "Pp") for text in _distinct(parts["half"])})
    hour = (hour % 12 + afternoon_h.astype(float)).fillna(hour)
    midnight_s = parts["date"].map(_midnights_s(_distinct(parts["date"]), day_first)).astype(float)
    wall_s = midnight_s + 3600 * hour + 60 * minute + second.astype(float).fillna(0)
    offset_s = parts["zone"].map({zone: _offset_s(zone) for zone in _distinct(parts["zone"])})
    return wall_s.to_numpy(dtype=float), offset_s.to_numpy(dtype=float)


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


def _offset_s(zone: str) -> float:
    if offset := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone):
        return float(f"{offset[1]}1") * (3600 * int(offset[2]) + 60 * int(offset[3] or 0))
    return 3600 * _NAMED_OFFSETS_H.get(zone, 0)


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
