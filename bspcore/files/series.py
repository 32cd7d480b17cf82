"""From a table to a time series."""

import re
from pathlib import Path

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.errors import InputError
from bspcore.files.formats import DecimalMark, read_table
from bspcore.files.numbers import parse_numbers
from bspcore.files.table import CLOCK, DATE, NUMBER, Table, listed
from bspcore.files.times import epoch_times_s, parse_times_s, runs_backwards, settle_day_first, zone_named
from bspcore.series import Series

_TIME_NAME = re.compile(r"time|date|epoch|unix|^ts?$|^column 1$", re.IGNORECASE)
_END_NAME = re.compile(r"(?<![a-z])(end|to|until)(?![a-z])", re.IGNORECASE)
_SECONDS_NAME = re.compile(r"(t|.*time|elapsed)[\W_]+(s|secs?|seconds)\W*|secs?|seconds?", re.IGNORECASE)
_BARE_TIME_NAME = re.compile(r"t|time|timestamp|elapsed([ _]time)?", re.IGNORECASE)
_RUNNING_TIME = r"^(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)$"
_UNNAMED = re.compile(r"column \d+")
# Numbers with a unit attached count, so that they are refused rather than passed over for another column.
_QUANTITY = re.compile(rf"[^\w]{{0,3}}{NUMBER.pattern}[^\d:]*")


def read_series(
    path: Path,
    *,
    column: str | None = None,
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
    time_name, elapsed = _time_column(table)
    name = _value_column(table, time_name, prefer) if column is None else _named_column(table, column)
    cells, values = table.cells[name], parse_numbers(table, name)
    filled = ~np.isnan(values)
    table.reject(cells, ~filled & (cells != "").to_numpy(), "is not a number. Correct it or leave it empty.")
    if not filled.any():
        raise InputError(f"{path}, column {name!r}: every cell is empty. Set `column` to one with values.")
    if elapsed:
        times_s = _running_times_s(table, time_name, filled)
    else:
        day_first = settle_day_first(table, [time_name]) if day_first is None else day_first
        times_s = parse_times_s(table, time_name, timezone, day_first, required=filled)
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
    rows = rows[~repeated]
    return Series(times_s[rows], values[rows], name, elapsed, None if elapsed else zone_named(table, time_name))


def _time_column(table: Table) -> tuple[str, bool]:
    """Return the name of the time column, and whether it gives running time."""
    dated = [
        name
        for name in table.names
        if table.holds(name, DATE) or (_TIME_NAME.search(name) and epoch_times_s(table, name) is not None)
    ]
    if dated:
        return min(dated, key=lambda name: (bool(_END_NAME.search(name)), "utc" not in name.lower())), False
    for name in table.names:
        if _SECONDS_NAME.fullmatch(name) or _BARE_TIME_NAME.fullmatch(name) or table.holds(name, CLOCK):
            return name, True
    raise InputError(
        f"{table.path}: none of the columns {listed(table.names)} holds times. "
        "Give times like 2025-05-01 12:00:00 or 0:00:02, or seconds in a column named time_s."
    )


def _named_column(table: Table, column: str) -> str:
    """By its name, its number from 1, or whole words that no other name has."""
    wanted = " ".join(column.split())
    if column in table.names:
        return column
    for pattern in (rf"^{re.escape(wanted)}$", rf"(?<![^\W_]){re.escape(wanted)}(?![^\W_])"):
        matches = [name for name in table.names if re.search(pattern, " ".join(name.split()), re.IGNORECASE)]
        if len(matches) == 1:
            return matches[0]
        if wanted in map(str, range(1, len(table.names) + 1)):
            return table.names[int(wanted) - 1]
    problem = f"several columns match {column!r}" if matches else f"no column {column!r}"
    raise InputError(f"{table.path}: {problem}. Set `column` to one of {listed(matches or table.names)}.")


def _value_column(table: Table, time_name: str, prefer: str | None) -> str:
    others = [name for name in table.names if name != time_name and not table.holds(name, DATE)]
    others = [name for name in others if name in table.main] or others
    numeric = [name for name in others if table.holds(name, _QUANTITY)]
    # Row numbers and stray notes have no header.
    numeric = [name for name in numeric if not _UNNAMED.fullmatch(name)] or numeric
    preferred = [name for name in others if prefer and re.search(prefer, name, re.IGNORECASE)]
    # If the wanted column is blank, another must not quietly stand in for it.
    blank = [name for name in preferred if (table.cells[name] == "").all()]
    for candidates in ([name for name in preferred if name in numeric] or blank, numeric or others):
        if len(candidates) == 1:
            return candidates[0]
    problem = "several columns hold numbers" if numeric else "no column holds numbers"
    raise InputError(f"{table.path}: {problem}. Set `column` to one of {listed(numeric or table.names)}.")


def _running_times_s(table: Table, name: str, required: Bools) -> Floats:
    cells = table.cells[name]
    if table.holds(name, CLOCK):
        parts = cells.str.replace(",", ".").str.extract(_RUNNING_TIME)
        times_s = parts.to_numpy(dtype=float) @ np.array([3600, 60, 1])
    else:
        times_s = parse_numbers(table, name)
        # Under a bare header, a count that starts high may be a spreadsheet's day number.
        if not _SECONDS_NAME.fullmatch(name) and not (times_s <= 1).any():
            times_s = times_s * np.nan
    table.reject(
        cells,
        np.isnan(times_s) & required,
        "is not a clear time. If it is a spreadsheet's day number, format the column as dates or save it as xlsx. "
        "If it counts seconds, name the column time_s.",
    )
    direction = -1 if runs_backwards(times_s[required]) else 1
    turns = direction * np.diff(times_s[required], prepend=np.nan) < 0
    table.reject(cells[required], turns, "is out of order. Sort the rows, or add dates if they pass midnight.")
    elapsed_s: Floats = times_s - times_s[required].min()
    return elapsed_s
