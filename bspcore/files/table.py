"""From delimited text to named columns of cells."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path

import pandas as pd

from bspcore.arrays import Bools
from bspcore.errors import InputError

# Loose shapes, enough to tell records from titles and times from values.
DATE = re.compile(
    r"(\d{1,4}([-./])\d\d?\2\d{1,4}(?!\d)|(\w{3},? )?\d\d?[ /-][A-Za-z]{3,9}[ /-]\d\d"
    r"|[A-Za-z]{3,9} \d\d?,? \d{4}).*|20\d\d[01]\d[0-3]\d(T?\d{4}(\d\d)?Z?)?"
)
HOUR_SPAN = re.compile(r"([01]?\d|2[0-3]) ?[-\u2013] ?(?:[01]?\d|2[0-4])")
CLOCK = re.compile(rf"\d+:\d\d.*|{HOUR_SPAN.pattern}")
NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?")
BIDDING_ZONE = re.compile(r"\bBZN\|")
SAMPLE_ROWS = 200

_MISSING = {"", "-", "--", "null", "none", "na", "n/a", "n/e", "#n/a", "nan", "nat"}
_UNIT = re.compile(
    r"|[-%s]|[\[(].*|[km]?(wh?|hz)|.*/.*|eur|€|°.|[av]|bar|utc.*|gmt|ces?t|[ydmh:. -]{5,}s*", re.IGNORECASE
)
# The comma is last because it also occurs inside the numbers of files that use the others.
_DELIMITERS = "\t;|,"
_ELEXON_TITLE = ["HDR", "SYSTEM FREQUENCY DATA"]
_ELEXON_HEADER = ["record", "time_utc", "frequency_hz"]

Row = tuple[int, list[str]]
"""A line number and the cells on that line."""


@dataclass(frozen=True)
class Table:
    path: Path
    cells: pd.DataFrame
    """Trimmed text, empty where a value is missing. The index is each row's place in the file."""
    delimiter: str = ","
    title: str = ""
    """The lines above the records."""
    place: str = "line"
    decimal: str | None = None
    """The decimal mark, if the user has named it."""
    day_first: bool | None = None
    """If the format fixes it."""
    main: frozenset[str] = frozenset()
    """The columns that the format puts before the others."""

    @property
    def names(self) -> list[str]:
        return list(self.cells.columns)

    def holds(self, column: "str | pd.Series[str]", shape: re.Pattern[str]) -> bool:
        """Tell whether most filled cells of the column have this shape."""
        cells = (self.cells[column] if isinstance(column, str) else column).to_numpy()
        filled = cells[cells != ""]
        sample = filled[:: 1 + len(filled) // SAMPLE_ROWS]
        return 2 * sum(bool(shape.fullmatch(cell)) for cell in sample) > len(sample)

    def reject(self, cells: "pd.Series[str]", wrong: Bools, complaint: str) -> None:
        """Raise for the first of the wrong cells, if there is one."""
        if wrong.any():
            row = int(wrong.argmax())
            place = f"{self.place} {cells.index[row]}, column {cells.name!r}"
            raise InputError(f"{self.path}, {place}: {cells.iloc[row][:80]!r} {complaint}")


def listed(names: list[str]) -> str:
    return ", ".join(map(repr, names))


def parse_table(path: Path, text: str, delimiters: str = _DELIMITERS) -> Table:
    layouts = [layout for delimiter in delimiters if (layout := _find_layout(path, text, delimiter))]
    if BIDDING_ZONE.search(text):  # The bar in a name like BZN|FR delimits nothing, unless nothing else does.
        layouts.sort(key=lambda layout: layout.delimiter == "|")
    if not layouts:
        raise InputError(
            f"{path}: no table in the first {SAMPLE_ROWS} lines, as no row has both a time and a value. "
            "Give a header and such rows, separated by commas, semicolons or tabs."
        )
    layout = max(layouts, key=lambda layout: layout.header_fits)
    rows = [row for row in _split(path, text, layout.delimiter) if row[0] >= layout.first_line]
    rows = [row for row in rows if row[1] != layout.header]  # Joined exports repeat their header.
    while rows and _is_footer(rows[-1][1], layout.key_column):
        rows.pop()
    width = len(layout.header) or max((len(cells) for _, cells in rows), default=0)
    for line, cells in rows:
        if any(cells[width:]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under a header of {width}. "
                f"Name every column, and quote cells that contain {layout.delimiter!r}."
            )
    columns = {
        name: [cells[i] if i < len(cells) and cells[i].lower() not in _MISSING else "" for _, cells in rows]
        for i, name in enumerate(_distinct_names(layout.header or [""] * width))
    }
    title = "\n".join(text.split("\n", layout.first_line)[: max(layout.first_line - 2, 0)])
    return Table(path, pd.DataFrame(columns, [line for line, _ in rows], dtype=object), layout.delimiter, title)


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    header: list[str]
    header_fits: bool
    first_line: int
    key_column: int
    """The column that every record fills, usually with its time."""


def _split(path: Path, text: str, delimiter: str, limit: int | None = None) -> list[Row]:
    # A sample may be split at the wrong delimiter, where quotes make no sense.
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=limit is None)
    rows, line = [], 1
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
    """Rate a cell as the mark of a record: 2 for a time, 1 for a number, 0 for words."""
    return 2 if DATE.fullmatch(cell) or CLOCK.fullmatch(cell) else int(bool(NUMBER.fullmatch(cell)))


def _find_layout(path: Path, text: str, delimiter: str) -> _Layout | None:
    rows = [row for row in _split(path, text, delimiter, SAMPLE_ROWS) if len(row[1]) > 1]
    rated = [[_weight(cell) for cell in cells] for _, cells in rows]
    weights: Counter[int] = Counter()
    # Titles and totals have one date or number, where records have more.
    for row_weights in [row for row in rated if sum(map(bool, row)) > 1] or rated:
        weights.update(dict(enumerate(row_weights)))
    if not weights.total():
        return None
    key = weights.most_common(1)[0][0]
    records = (row for row in rows if any(map(_weight, row[1][key : key + 1])) and sum(map(bool, row[1])) > 1)
    first_line, record = next(records, (0, []))
    if not record:
        return None
    above = [(line, cells) for line, cells in rows if line < first_line and not any(map(_weight, cells))]
    # Meters may be named by numbers, but a column of times never is.
    above = above or [row for row in rows if row[0] < first_line and len(row[1]) == len(record) and all(row[1])]
    if not above:
        return _Layout(delimiter, [], False, first_line, key)
    line, header = above[-1]
    if len(above) > 1 and _gives_units(header, above[-2][1]):
        pairs = zip_longest(above[-2][1], header, fillvalue="")
        header = [name if name.lower().endswith(unit.lower()) else f"{name} {unit}" for name, unit in pairs]
    if header[:2] == _ELEXON_TITLE:  # The format fixes the columns and the zone, and names neither.
        header = _ELEXON_HEADER
    return _Layout(delimiter, header, not any(record[len(header) :]), line + 1, key)


def _gives_units(cells: list[str], names: list[str]) -> bool:
    known = [bool(_UNIT.fullmatch(cell)) for cell in cells]
    return all(known) or (len(names) == len(cells) and all(names) and 2 * sum(known) > len(cells))


def _is_footer(cells: list[str], key_column: int) -> bool:
    weights = [_weight(cell) for cell in cells]
    is_record = any(weights[key_column : key_column + 1]) or {1, 2} <= set(weights)
    return cells[0] == "FTR" or not is_record


def _distinct_names(header: list[str]) -> list[str]:
    return [
        name if name and name not in header[:index] else f"{name} column {index + 1}".strip()
        for index, name in enumerate(header)
    ]
