"""Reads delimited text as a table, finding its delimiter and its header among titles, units and footers."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path

import pandas as pd

from bspcore.errors import InputError
from bspcore.files.table import BIDDING_ZONE, CLOCK, DATE, NUMBER, SAMPLE_ROWS, TextTable

_MISSING = {"", "-", "--", "null", "none", "na", "n/a", "n/e", "#n/a", "nan", "nat"}
_UNIT = re.compile(
    r"|[-%s]|[\[(].*|[km]?(wh?|hz)|.*/.*|eur|€|°.|[av]|bar|utc.*|gmt|ces?t|[ydmh:. -]{5,}s*", re.IGNORECASE
)
"""What a cell in a row of units looks like."""
# The comma is last because it also occurs inside the numbers of files that use the others.
_DELIMITERS = "\t;|,"
_ELEXON_TITLE = ["HDR", "SYSTEM FREQUENCY DATA"]
_ELEXON_HEADER = ["record", "time_utc", "frequency_hz"]
_ELEXON_FOOTER = "FTR"
_WORDS, _A_NUMBER, _A_TIME = 0, 1, 2
"""How strongly a cell suggests that its row is a record."""

Row = tuple[int, list[str]]
"""A line number and the cells on that line."""


def parse_delimited(path: Path, text: str, delimiters: str = _DELIMITERS) -> TextTable:
    """Return the table in this text, split at the first of `delimiters` under which its header fits its records."""
    layouts = [layout for delimiter in delimiters if (layout := _find_layout(path, text, delimiter))]
    if BIDDING_ZONE.search(text):  # The bar in a name like BZN|FR delimits nothing, unless nothing else does.
        layouts.sort(key=lambda layout: layout.delimiter == "|")
    if not layouts:
        raise InputError(
            f"{path}: no table in the first {SAMPLE_ROWS} lines, as no row has both a time and a value. "
            "Give a header and such rows, separated by commas, semicolons or tabs."
        )
    layout = max(layouts, key=lambda layout: layout.header_fits)  # The first that fits, or else the first.
    rows = _records(path, text, layout)
    width = len(layout.header) or max((len(cells) for _, cells in rows), default=0)
    for line, cells in rows:
        if any(cells[width:]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under a header of {width}. "
                f"Name every column, and quote cells that contain {layout.delimiter!r}."
            )
    names = _distinct_names(layout.header or [""] * width)
    columns = {name: _column(rows, index) for index, name in enumerate(names)}
    frame = pd.DataFrame(columns, index=[line for line, _ in rows], dtype=object)
    lines_above_header = max(layout.first_line - 2, 0)
    title = "\n".join(text.split("\n", layout.first_line)[:lines_above_header])
    return TextTable(path, frame, layout.delimiter, title)


@dataclass(frozen=True)
class _Layout:
    """Where the header and the records of a file are, under one choice of delimiter."""

    delimiter: str
    header: list[str]
    """Empty if the file has none."""
    header_fits: bool
    """There is a header, and the first record has no value beyond its last column."""
    first_line: int
    """The number of the first line that may hold a record."""
    key_column: int
    """The column that every record fills, usually with its time."""


def _records(path: Path, text: str, layout: _Layout) -> list[Row]:
    """Return the rows between the header and any footer. Joined exports repeat their header, which is left out."""
    rows = [
        (line, cells)
        for line, cells in _split(path, text, layout.delimiter)
        if line >= layout.first_line and cells != layout.header
    ]
    while rows:
        _, last_cells = rows[-1]
        if not _is_footer(last_cells, layout.key_column):
            break
        rows.pop()
    return rows


def _column(rows: list[Row], index: int) -> list[str]:
    """Return one cell of each row, which is empty if the row is too short or marks the value as missing."""
    return [cells[index] if index < len(cells) and cells[index].lower() not in _MISSING else "" for _, cells in rows]


def _split(path: Path, text: str, delimiter: str, limit: int | None = None) -> list[Row]:
    """Return the rows that are not blank. With a `limit`, only so many are read, and broken quotes are no error."""
    # A sample may be split at the wrong delimiter, where quotes make no sense.
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=limit is None)
    rows = []
    line = 1
    try:
        for raw_cells in islice(reader, limit):
            cells = [cell.strip() for cell in raw_cells]
            if any(cells):
                rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        if limit is None:
            raise InputError(f"{path}, line {line}: {error}. Check the quotes on that line.") from error
    return rows


def _weight(cell: str) -> int:
    if DATE.fullmatch(cell) or CLOCK.fullmatch(cell):
        return _A_TIME
    if NUMBER.fullmatch(cell):
        return _A_NUMBER
    return _WORDS


def _find_layout(path: Path, text: str, delimiter: str) -> _Layout | None:
    """Return how the file is laid out if this is its delimiter, or None if its first lines then show no record."""
    rows = [(line, cells) for line, cells in _split(path, text, delimiter, SAMPLE_ROWS) if len(cells) > 1]
    key_column = _key_column(rows)
    if key_column is None:
        return None
    records = ((line, cells) for line, cells in rows if _has_key(cells, key_column) and _count_filled(cells) > 1)
    first_line, record = next(records, (0, []))
    if not record:
        return None
    above = [(line, cells) for line, cells in rows if line < first_line]
    headers = [(line, cells) for line, cells in above if not any(map(_weight, cells))]
    if not headers:  # Meters may be named by numbers, but a column of times never is.
        headers = [(line, cells) for line, cells in above if len(cells) == len(record) and all(cells)]
    if not headers:
        return _Layout(delimiter, header=[], header_fits=False, first_line=first_line, key_column=key_column)
    header_line, _ = headers[-1]
    header = _header([cells for _, cells in headers])
    header_fits = not any(record[len(header) :])
    return _Layout(delimiter, header, header_fits, header_line + 1, key_column)


def _key_column(rows: list[Row]) -> int | None:
    """Return the column that most looks like times, or failing that like numbers. None if all cells are words."""
    rated = [[_weight(cell) for cell in cells] for _, cells in rows]
    # Titles and totals have one date or number, where records have more.
    like_records = [weights for weights in rated if len(weights) - weights.count(_WORDS) > 1]
    totals: Counter[int] = Counter()
    for weights in like_records or rated:
        totals.update(dict(enumerate(weights)))
    if not totals.total():
        return None
    [(column, _)] = totals.most_common(1)
    return column


def _has_key(cells: list[str], key_column: int) -> bool:
    return key_column < len(cells) and _weight(cells[key_column]) != _WORDS


def _count_filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _header(candidates: list[list[str]]) -> list[str]:
    """Return the last of these rows, or the one before it with the units added if the last is a row of units."""
    header = candidates[-1]
    if len(candidates) > 1 and _gives_units(header, candidates[-2]):
        pairs = zip_longest(candidates[-2], header, fillvalue="")
        header = [name if name.lower().endswith(unit.lower()) else f"{name} {unit}" for name, unit in pairs]
    if header[:2] == _ELEXON_TITLE:  # The format fixes the columns and the zone, and names neither.
        return _ELEXON_HEADER
    return header


def _gives_units(cells: list[str], names: list[str]) -> bool:
    """Tell whether this row holds units: in every cell, or in most if it stands under a full row of names."""
    is_unit = [bool(_UNIT.fullmatch(cell)) for cell in cells]
    is_under_names = len(names) == len(cells) and all(names)
    return all(is_unit) or (is_under_names and sum(is_unit) > len(cells) / 2)


def _is_footer(cells: list[str], key_column: int) -> bool:
    has_time_and_number = {_A_TIME, _A_NUMBER} <= set(map(_weight, cells))
    is_record = _has_key(cells, key_column) or has_time_and_number
    return cells[0] == _ELEXON_FOOTER or not is_record


def _distinct_names(header: list[str]) -> list[str]:
    """Return the header with the column's number added to each name that is empty or repeated."""
    return [
        name if name and name not in header[:index] else f"{name} column {index + 1}".strip()
        for index, name in enumerate(header)
    ]
