"""Reads a time series from a file: chooses the columns of its times and its values, and puts the rows in order."""

import logging
import re
from pathlib import Path

import numpy as np

from bspcore.arrays import Bools, Floats, Ints
from bspcore.errors import InputError
from bspcore.files.formats import DecimalMark, read_table
from bspcore.files.numbers import parse_numbers
from bspcore.files.stamps import HAS_CLOCK, clock_column, names_an_end, rank
from bspcore.files.table import CLOCK, DATE, NUMBER, TextTable, listed
from bspcore.files.times import epoch_times_s, parse_times_s, runs_backwards, settle_day_first, zone_named
from bspcore.series import Series
from bspcore.times import HOUR_S

log = logging.getLogger(__name__)

_TIME_NAME = re.compile(r"time|date|epoch|unix|^ts?$|^column 1$", re.IGNORECASE)
_HOUR_NAME = re.compile(r"(hours?|hr|he|ora|hora|heure|stunde|uur)( ?(ending|beginning))?", re.IGNORECASE)
_SECONDS_NAME = re.compile(r"(t|.*time|elapsed)[\W_]+(s|secs?|seconds)\W*|secs?|seconds?", re.IGNORECASE)
_BARE_TIME_NAME = re.compile(r"t|time|timestamp|elapsed([ _]time)?", re.IGNORECASE)
_RUNNING_TIME = r"^(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)$"
_MOST_HOURS = 25
"""In a day on which the clocks go back."""
_UNNAMED = re.compile(r"column \d+")
# Numbers with a unit attached count, so that they are refused rather than passed over for another column.
_QUANTITY = re.compile(rf"[^\w]{{0,3}}{NUMBER.pattern}[^\d:]*")


def read_series(
    path: Path,
    *,
    column: str | None = None,
    time_column: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    decimal: DecimalMark | None = None,
    prefer: str | None = None,
) -> Series:
    """Read one column of a table. Rows without a value become gaps.

    `timezone` is the zone of times that name none, in their cells or their header. `prefer` is a
    regular expression that picks among several numeric columns if `column` is not given.
    """
    table = read_table(path, sheet, decimal)
    named_time = _named_column(table, time_column, "time_column") if time_column else None
    time_name, elapsed = _time_column(table, named_time)
    hour_name = None if elapsed else _hour_column(table, time_name)
    name = _value_column(table, {time_name, hour_name}, prefer) if column is None else _named_column(table, column)
    cells = table.cells[name]
    values = parse_numbers(table, name)
    filled = ~np.isnan(values)
    table.reject(cells, ~filled & (cells != "").to_numpy(), "is not a number. Correct it or leave it empty.")
    if not filled.any():
        raise InputError(f"{path}, column {name!r}: every cell is empty. Set `column` to one with values.")
    if elapsed:
        times_s = _running_times_s(table, time_name, filled)
    else:
        if day_first is None:
            day_first = settle_day_first(table, [time_name])
        times_s = parse_times_s(table, time_name, timezone, day_first, required=filled)
        if hour_name:
            times_s += _hours_s(table, hour_name, filled)
        else:
            times_s = _as_starts_s(table, time_name, times_s)
    rows = _rows_in_order(table, name, times_s, values)
    zone = None if elapsed else zone_named(table, time_name)
    return Series(times_s[rows], values[rows], name, elapsed, zone)


def _rows_in_order(table: TextTable, name: str, times_s: Floats, values: Floats) -> Ints:
    """Return the rows that have a value, by time and one for each instant. Two that disagree are refused."""
    cells = table.cells[name]
    filled = ~np.isnan(values)
    rows = np.flatnonzero(filled)[np.argsort(times_s[filled], kind="stable")]
    repeated = np.diff(times_s[rows], prepend=-np.inf) == 0
    conflicts = repeated & (np.diff(values[rows], prepend=0) != 0)
    other_line = cells.index[rows[conflicts.argmax() - 1]]
    table.reject(
        cells.iloc[rows],
        conflicts,
        f"differs from the value on line {other_line} for the same instant. "
        "Keep one of them; if the clocks went back there, check `timezone`.",
    )
    distinct: Ints = rows[~repeated]
    return distinct


def _time_column(table: TextTable, named: str | None) -> tuple[str, bool]:
    """Return the name of the time column, and whether it gives running time."""
    names = [named] if named else table.names
    dated = []
    for name in names:
        may_count_from_epoch = named or _TIME_NAME.search(name)
        if table.mostly_matches(name, DATE) or (may_count_from_epoch and epoch_times_s(table, name) is not None):
            dated.append(name)
    if dated:
        ranks = {name: rank(name, has_clock=_has_clock(table, name)) for name in dated}
        best, *tied = (name for name in dated if ranks[name] == min(ranks.values()))
        if tied and not table.cells[best].equals(table.cells[tied[0]]):
            log.warning("%s: the times are those of %r. `time_column` names another column", table.path, best)
        return best, False
    for name in names:
        if _SECONDS_NAME.fullmatch(name) or _BARE_TIME_NAME.fullmatch(name) or table.mostly_matches(name, CLOCK):
            return name, True
    raise InputError(
        f"{table.path}: none of the columns {listed(names)} holds times. "
        "Give times like 2025-05-01 12:00:00 or 0:00:02, or seconds in a column named time_s."
    )


def _has_clock(table: TextTable, name: str) -> bool:
    """Tell whether a column of times gives more than dates, by itself or with a column of times of day."""
    if not table.mostly_matches(name, DATE):
        return True  # It counts from the epoch.
    return table.mostly_matches(name, HAS_CLOCK) or clock_column(table, name) is not None


def _hour_column(table: TextTable, time_name: str) -> str | None:
    """Return the column that numbers the hours, if the time column has only dates."""
    if _has_clock(table, time_name):
        return None
    return next(filter(_HOUR_NAME.fullmatch, table.names), None)


def _hours_s(table: TextTable, name: str, required: Bools) -> Floats:
    """Return how long after midnight each numbered hour starts. Markets count a day's hours from 0 or from 1."""
    cells = table.cells[name]
    hours = parse_numbers(table, name)
    table.reject(cells, required & ~np.isin(hours, range(_MOST_HOURS + 1)), "is no hour of a day. Write it as 13:00.")
    from_zero = 0 in hours or "begin" in name.lower()
    from_one = 24 in hours or names_an_end(name)
    table.reject(cells, required & (from_zero == from_one), "may count hours from 0 or from 1. Write it as 13:00.")
    first_hour = 1 if from_one else 0
    return HOUR_S * (hours - first_hour)


def _as_starts_s(table: TextTable, name: str, times_s: Floats) -> Floats:
    """Return the times as the starts of their steps: one step earlier, if the header says that they are ends."""
    name = clock_column(table, name) or name
    steps_s = np.diff(np.unique(times_s[~np.isnan(times_s)]))
    if not (names_an_end(name) and len(steps_s)):
        return times_s
    log.warning("%s: %r gives the end of each step, so its value is put one step earlier", table.path, name)
    return times_s - float(np.median(steps_s))


def _named_column(table: TextTable, column: str, option: str = "column") -> str:
    """Return the column that the user means: by its name, its number from 1, or whole words that no other name has."""
    wanted = " ".join(column.split())
    if column in table.names:
        return column
    as_whole_name = rf"^{re.escape(wanted)}$"
    as_whole_words = rf"(?<![^\W_]){re.escape(wanted)}(?![^\W_])"
    for pattern in (as_whole_name, as_whole_words):
        matches = [name for name in table.names if re.search(pattern, " ".join(name.split()), re.IGNORECASE)]
        if len(matches) == 1:
            return matches[0]
        if wanted in map(str, range(1, len(table.names) + 1)):
            return table.names[int(wanted) - 1]
    problem = f"several columns match {column!r}" if matches else f"no column {column!r}"
    raise InputError(f"{table.path}: {problem}. Set `{option}` to one of {listed(matches or table.names)}.")


def _value_column(table: TextTable, taken: set[str | None], prefer: str | None) -> str:
    """Return the one column of numbers that `prefer` matches, or else the only one. Otherwise the user must choose."""
    others = [name for name in table.names if name not in taken and not table.mostly_matches(name, DATE)]
    others = [name for name in others if name in table.main_columns] or others
    numeric = [name for name in others if table.mostly_matches(name, _QUANTITY)]
    # Row numbers and stray notes have no header.
    numeric = [name for name in numeric if not _UNNAMED.fullmatch(name)] or numeric
    preferred = [name for name in others if prefer and re.search(prefer, name, re.IGNORECASE)]
    # If the wanted column is blank, another must not quietly stand in for it.
    blank = [name for name in preferred if (table.cells[name] == "").all()]
    preferred_numeric = [name for name in preferred if name in numeric]
    for candidates in (preferred_numeric or blank, numeric or others):
        if len(candidates) == 1:
            return candidates[0]
    problem = "several columns hold numbers" if numeric else "no column holds numbers"
    raise InputError(f"{table.path}: {problem}. Set `column` to one of {listed(numeric or table.names)}.")


def _running_times_s(table: TextTable, name: str, required: Bools) -> Floats:
    """Return the seconds since the earliest row, from a column of seconds or of times like 0:00:02."""
    cells = table.cells[name]
    if table.mostly_matches(name, CLOCK):
        parts = cells.str.replace(",", ".").str.extract(_RUNNING_TIME)
        times_s = parts.to_numpy(dtype=float) @ np.array([HOUR_S, 60, 1])
    else:
        times_s = parse_numbers(table, name)
        # Under a bare header, a count that starts high may be a spreadsheet's day number.
        if not _SECONDS_NAME.fullmatch(name) and not (times_s <= 1).any():
            times_s = np.full_like(times_s, np.nan)
    table.reject(
        cells,
        np.isnan(times_s) & required,
        "is not a clear time. If it is a spreadsheet's day number, format the column as dates or save it as xlsx. "
        "If it counts seconds, name the column time_s. Otherwise write 2025-05-01 12:00:00, or 0:00:02.",
    )
    direction = -1 if runs_backwards(times_s[required]) else 1
    turns = direction * np.diff(times_s[required], prepend=np.nan) < 0
    table.reject(cells[required], turns, "is out of order. Sort the rows, or add dates if they pass midnight.")
    elapsed_s: Floats = times_s - times_s[required].min()
    return elapsed_s
