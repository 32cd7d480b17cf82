"""Reads a time series from a file: chooses the column of its values, and puts the rows in order."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bspcore.arrays import Bools, Floats, Ints
from bspcore.errors import InputError
from bspcore.files.formats import DecimalMark, read_table
from bspcore.files.numbers import parse_numbers
from bspcore.files.periods import Periods, StampedAt, dated_periods, number_column, running_periods
from bspcore.files.selection import (
    refuse_if_of_other_entities,
    refuse_if_told_apart,
    refuse_mingled_entities,
    refuse_mixed_units,
)
from bspcore.files.stated_unit import stated_unit, unit_column
from bspcore.files.table import CLOCK, NUMBER, TextTable, listed
from bspcore.files.time_columns import is_dated, with_parts_joined
from bspcore.files.time_columns import time_column as find_time_column
from bspcore.series import Series, period_lengths_s

_UNNAMED = re.compile(r"column \d+")
_ROW_NUMBER_NAME = re.compile(r"column \d+|unnamed: ?\d+|index|idx|id|row|n[or]?\.?|#", re.IGNORECASE)
# Numbers with a unit attached count, so that they are refused rather than passed over for another column.
_QUANTITY = re.compile(rf"[^\w]{{0,3}}{NUMBER.pattern}[^\d:]*")
_OUTAGES = ("unavailable", "unknown")
"""What Home Assistant records when a sensor stops answering."""
_ON_CHANGE_NAME = re.compile(r"last[ _]?(changed|updated)", re.IGNORECASE)
"""Its times, at which a state changed. Each state then holds until the next, however long that takes."""
_JOINS_WITHIN_S = 1.0
"""A period that ends no more than this before the next one starts has an end that includes its last second."""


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
    where: Mapping[str, str] | None = None,
    stamped_at: StampedAt | None = None,
) -> Series:
    """Read one column of a table. Rows without a value become gaps.

    `timezone` is the zone of times that name none, in their cells or their header. `prefer` is a
    regular expression that picks among several numeric columns if `column` is not given.
    """
    table, date_parts = with_parts_joined(read_table(path, sheet, decimal, where or {}))
    picked_by = {table.named(name, "where") for name in where or {}}
    time_name, elapsed = find_time_column(table, table.named(time_column, "time_column") if time_column else None)
    if column is None:
        numbers_name = None if elapsed else number_column(table, time_name)
        name = _value_column(table, {time_name, numbers_name, *date_parts, *picked_by}, prefer)
    else:
        name = table.named(column, "column")
    values, is_outage = _values(table, name)
    counts = ~np.isnan(values) | is_outage
    if elapsed:
        periods = running_periods(table, time_name, counts)
    else:
        periods = dated_periods(table, time_name, counts, timezone, day_first, stamped_at)
    rows = _rows_in_order(table, name, periods.starts_s, values, counts)
    refuse_mingled_entities(table, periods.starts_s, picked_by | {name})
    if units_name := unit_column(table, name):
        refuse_mixed_units(table, units_name, ~np.isnan(values))
    changes_only = bool(_ON_CHANGE_NAME.fullmatch(time_name))
    ends_s = _ends_s(periods, rows, changes_only=changes_only, has_outages=bool(is_outage.any()))
    series = Series(periods.starts_s[rows], values[rows], name, elapsed, periods.zone, ends_s, stated_unit(table, name))
    return series.only(~is_outage[rows]) if is_outage.any() else series


def _values(table: TextTable, name: str) -> tuple[Floats, Bools]:
    """Return the column's numbers, and which rows say that an outage begins."""
    cells = table[name]
    values = parse_numbers(table, name)
    is_text = np.isnan(values) & cells.is_filled
    is_outage = np.zeros(len(table), bool)
    is_outage[is_text] = cells.rows(is_text).where(lambda cell: cell.lower() in _OUTAGES)
    is_wrong = is_text & ~is_outage
    if is_wrong.any() and not np.isnan(values).all():
        refuse_if_of_other_entities(table, int(is_wrong.argmax()), int(np.isnan(values).argmin()))
    table.reject(cells, is_wrong, "is not a number. Correct it or leave it empty.")
    if np.isnan(values).all():
        has_others = any(_is_a_value(table, other) for other in table.names if other != name)
        fix = "Set `column` to one with values" if has_others else "Export it again, for a time that has values"
        raise InputError(f"{table.path}, column {name!r}: every cell is empty. {fix}.")
    return values, is_outage


def _rows_in_order(table: TextTable, name: str, times_s: Floats, values: Floats, counts: Bools) -> Ints | slice:
    """Return the rows that count, by time and one for each instant. Two that disagree are refused."""
    if counts.all() and (times_s[1:] > times_s[:-1]).all():
        return slice(None)
    rows = np.flatnonzero(counts)
    rows = rows[np.lexsort((np.isnan(values[rows]), times_s[rows]))]  # A value goes before an outage of its instant.
    repeated = np.diff(times_s[rows], prepend=-np.inf) == 0
    conflicts = repeated & (abs(np.diff(values[rows], prepend=0)) > 0)
    if conflicts.any():
        other, row = rows[conflicts.argmax() - 1 :][:2]
        refuse_if_told_apart(table, (other, row), times_s, name)
        raise table.error(
            row,
            name,
            table[name][row],
            f"differs from the value on line {table.places[other]} for the same instant. "
            "Keep one of them; if the clocks went back there, check `timezone`.",
        )
    distinct: Ints = rows[~repeated]
    return distinct


def _ends_s(periods: Periods, rows: Ints | slice, *, changes_only: bool, has_outages: bool) -> Floats | None:
    """Return when each of these rows stops holding, or None if the file says no more than when each begins."""
    if periods.ends_s is None and not (changes_only or has_outages):
        return None
    starts_s = periods.starts_s[rows]
    next_starts_s = np.append(starts_s[1:], np.inf)
    ends_s = starts_s + period_lengths_s(starts_s)
    if periods.ends_s is not None:
        stated_s = periods.ends_s[rows]
        ends_s = np.where(stated_s > starts_s, stated_s, ends_s)
    elif changes_only:
        ends_s[:-1] = starts_s[1:]
    joins_within_s = np.minimum(_JOINS_WITHIN_S, (ends_s - starts_s) / 2)
    return np.where(next_starts_s - ends_s <= joins_within_s, next_starts_s, ends_s)


def _value_column(table: TextTable, taken: set[str | None], prefer: str | None) -> str:
    """Return the one column of numbers that `prefer` matches, or else the only one. Otherwise the user must choose."""
    others = [name for name in table.names if name not in taken and not _holds_times(table, name)]
    others = [name for name in others if not _numbers_the_rows(table, name)] or others
    numeric = [name for name in others if _holds_numbers(table, name)]
    if table.main_columns & set(numeric):
        others = [name for name in others if name in table.main_columns]
        numeric = [name for name in numeric if name in table.main_columns]
    numeric = [name for name in numeric if not _UNNAMED.fullmatch(name)] or numeric  # Stray notes have no header.
    preferred = [name for name in others if prefer and re.search(prefer, name, re.IGNORECASE)]
    blank = [name for name in others if not table[name].sample]
    # If the wanted column is blank, another must not quietly stand in for it.
    preferred_blank = [name for name in preferred if name in blank]
    preferred_numeric = [name for name in preferred if name in numeric]
    for candidates in (preferred_numeric or preferred_blank, numeric or blank or others):
        if len(candidates) == 1:
            return candidates[0]
    problem = "several columns hold numbers" if numeric else "no column holds numbers"
    raise InputError(f"{table.path}: {problem}. Set `column` to one of {listed(numeric or table.names)}.")


def _is_a_value(table: TextTable, name: str) -> bool:
    return _holds_numbers(table, name) and not (_holds_times(table, name) or _numbers_the_rows(table, name))


def _holds_numbers(table: TextTable, name: str) -> bool:
    cells = [cell for cell in table[name].sample if cell.lower() not in _OUTAGES]
    return sum(1 for cell in cells if _QUANTITY.fullmatch(cell)) > len(cells) / 2


def _holds_times(table: TextTable, name: str) -> bool:
    return is_dated(table, name) or table[name].mostly_matches(CLOCK)


def _numbers_the_rows(table: TextTable, name: str) -> bool:
    """Tell whether the column only counts the rows, as pandas' index does."""
    if not (_ROW_NUMBER_NAME.fullmatch(name) and table[name].sample and all(map(str.isdecimal, table[name].sample))):
        return False
    is_first = name == table.names[0]
    return bool((np.diff(parse_numbers(table, name)) >= 1).all()) and (is_first or not _UNNAMED.fullmatch(name))
