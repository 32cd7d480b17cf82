"""Parses a column of cells as times since the epoch, settling the order of day and month, zones and clock changes."""

import logging
import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from bspcore.arrays import Bools, Floats
from bspcore.errors import InputError
from bspcore.files.numbers import parse_numbers
from bspcore.files.stamps import joined_stamps, plain_stamps
from bspcore.files.table import TextTable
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
_EPOCH_COUNT = re.compile(r"1\d{9}(\d{3})?([.,]\d+)?|[23]\d{9}([.,]\d+)?")
_DATE_AND_HOUR = r"20\d\d[01]\d[0-3]\d[0-2]\d"
_EARLIEST_EPOCH_S, _LATEST_EPOCH_S = 1e9, 4e9
"""From 2001 to 2096. A column of larger counts is in milliseconds."""
_MOST_OFFSETS = 3
"""With more UTC offsets than this, or with one below the lowest, the offsets are really the ends of periods."""
_LOWEST_OFFSET_S = -12 * HOUR_S
_MONTHS = 12
_MOST_DAYS = 31


def epoch_times_s(table: TextTable, name: str) -> Floats | None:
    """Return the column's times if it counts seconds or milliseconds since the epoch."""
    if not table.mostly_matches(name, _EPOCH_COUNT):
        return None
    if table.cells[name].str.fullmatch(_DATE_AND_HOUR).all():
        return None  # 2025050112 is more likely a date and an hour.
    counts = parse_numbers(table, name)
    times_s = counts / 1000 if np.nanmedian(counts) > _LATEST_EPOCH_S else counts
    return np.where((times_s >= _EARLIEST_EPOCH_S) & (times_s < _LATEST_EPOCH_S), times_s, np.nan)


def settle_day_first(table: TextTable, names: list[str]) -> bool:
    """Return whether the dates in these columns put the day first, going by the first that allows only one order."""
    if table.day_first is not None:
        return table.day_first
    unclear: dict[str, list[str]] = {name: [] for name in names}
    for name in names:
        for cell in table.cells[name]:
            if not (date := _EITHER_ORDER.match(cell)):
                continue
            first, second = int(date[1]), int(date[2])
            if first == second:
                continue
            if max(first, second) > _MONTHS:
                return first > _MONTHS
            unclear[name].append(cell)
    if len(names) == 1 and unclear[names[0]]:
        day_first = _unbroken_order(table, names[0])
        if day_first is not None:
            return day_first
    for name, cells in unclear.items():
        table.reject(
            table.cells[name],
            table.cells[name].isin(cells).to_numpy(),
            "may start with the day or the month, and no row settles it. Set `day_first` to true or false.",
        )
    return True


def _unbroken_order(table: TextTable, name: str) -> bool | None:
    """Return whether the day comes first, if the rows run on without a break in only one order. Otherwise None.

    In the wrong order, rows that run through midnight would leap a month there.
    """
    cells = joined_stamps(table, name)
    leaps_s = {}
    for day_first in (True, False):
        wall_s, _ = _split_stamps(cells, day_first)
        leaps_s[day_first] = np.diff(np.sort(wall_s[~np.isnan(wall_s)])).max(initial=0)
    best = min(leaps_s, key=lambda day_first: leaps_s[day_first])
    if leaps_s[best] > HOUR_S or leaps_s[not best] < DAY_S:
        return None
    log.warning("%s: read with the %s first, as the rows then run on unbroken", table.path, "day" if best else "month")
    return best


def zone_named(table: TextTable, name: str) -> str | None:
    """Return the zone with summer time that this column's header names."""
    _, zone = stated_zone(table, str(joined_stamps(table, name).name))
    return zone


def parse_times_s(
    table: TextTable,
    name: str,
    timezone: str | None,
    day_first: bool,
    *,
    required: Bools | None = None,
    after_s: Floats | None = None,
) -> Floats:
    """Return seconds since the epoch, or NaN for a cell that gives no instant and is not `required`.

    A period counts from its start. A zone in the cell goes before one in the header, and that before
    `timezone`. The doubled autumn hour is settled by row order, or as the first instant later than `after_s`.
    """
    cells = joined_stamps(table, name)
    required = np.zeros(len(cells), dtype=bool) if required is None else required
    _refuse_years_that_may_come_first(table, cells)
    epoch_s = epoch_times_s(table, name)
    if epoch_s is None:
        wall_s, stated_s = _split_stamps(cells, day_first)
    else:
        wall_s = epoch_s
        stated_s = np.where(np.isnan(epoch_s), np.nan, 0.0)
    table.reject(
        cells,
        np.isnan(wall_s) & required,
        "is not a date and time in a known form. Write it as 2025-05-01 12:00:00, or check `day_first`.",
    )
    offsets_s = pd.unique(stated_s[~np.isnan(stated_s)])
    table.reject(
        cells,
        np.isin(stated_s, offsets_s[_MOST_OFFSETS:]) | (stated_s < _LOWEST_OFFSET_S),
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
        early_s, late_s = _instants_s(wall_s[local], _zone(table, timezone))
        doubled = early_s < late_s
        is_late = _second_pass(wall_s[local], doubled) if after_s is None else early_s <= after_s[local]
        times_s[local] = np.where(is_late, late_s, early_s)
        skipped = np.isnan(times_s) & required
        if header_zone:
            source = "the zone in the header"
        else:
            source = "`timezone`: a file with no clock changes needs UTC or the like"
        table.reject(cells, skipped, f"does not exist in {timezone}: the clocks skip it. Check {source}.")
    return times_s


def runs_backwards(times_s: Floats) -> bool:
    """Tell whether more rows step back in time than forward."""
    return bool(np.nansum(np.sign(np.diff(times_s))) < 0)


def _refuse_years_that_may_come_first(table: TextTable, cells: "pd.Series[str]") -> None:
    """Refuse dates like 25-05-01 if their last number varies more than their first, as a day would and a year not."""
    first_filled = next(filter(None, cells), "")
    if not re.match(_SHORT_YEAR, first_filled):
        return
    first, _, last = (column for _, column in cells.str.extract(_SHORT_YEAR).astype(float).items())
    if last.nunique() > first.nunique() and last.max() <= _MOST_DAYS:
        table.reject(cells, (cells != "").to_numpy(), "may start with the year. Write years with four digits.")


def _split_stamps(cells: "pd.Series[str]", day_first: bool) -> tuple[Floats, Floats]:
    """Return what the wall clock shows, as if it were UTC, and its offset from UTC where it is given."""
    parts = plain_stamps(cells).str.extract(_STAMP)
    hour, minute = (parts[part].astype(float).fillna(0) for part in ("hour", "minute"))
    second = parts["second"].map({text: float(text.replace(",", ".")) for text in _distinct(parts["second"])})
    afternoon_h = parts["half"].map({text: 12 if text[0] in "Pp" else 0 for text in _distinct(parts["half"])})
    hour = (hour % 12 + afternoon_h.astype(float)).fillna(hour)  # Without AM or PM, the sum is NaN.
    midnight_s = parts["date"].map(_midnights_s(_distinct(parts["date"]), day_first)).astype(float)
    wall_s = midnight_s + HOUR_S * hour + 60 * minute + second.astype(float).fillna(0)
    stated_s = parts["zone"].map({zone: offset_s(zone) for zone in _distinct(parts["zone"])})
    return wall_s.to_numpy(dtype=float), stated_s.to_numpy(dtype=float)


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


def _zone(table: TextTable, timezone: str) -> ZoneInfo:
    try:
        return zone_of(timezone)
    except ValueError as error:
        raise InputError(f"{table.path}, `timezone`: {error}.") from None


def _instants_s(wall_s: Floats, zone: ZoneInfo) -> tuple[Floats, Floats]:
    """Return the earliest and the latest instant at which the zone's clocks show each time.

    The two differ only in the doubled hour of autumn, and are NaN in the skipped hour of spring.
    """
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
    in_order = np.arange(len(wall_s))
    if runs_backwards(wall_s):
        in_order = in_order[::-1]
    days = wall_s // DAY_S
    is_late = np.zeros(len(wall_s), dtype=bool)
    for day in np.unique(days[doubled]):
        is_in_hour = doubled & (days == day)
        rows = in_order[is_in_hour[in_order]]
        steps_s = np.diff(wall_s[rows])
        # Hourly rows show the change as a repeated time, finer ones as a step back.
        went_back = steps_s < 0 if steps_s.any() else steps_s == 0
        if went_back.any():
            is_late[rows[went_back.argmax() + 1 :]] = True
        elif rows[0] == in_order[0] and rows[-1] != in_order[-1]:
            is_late[rows] = True  # The file opens in this hour and leaves it without a repeat.
    return is_late
