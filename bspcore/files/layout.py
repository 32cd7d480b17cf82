"""Finds how delimited text is laid out: its delimiter, and its header among titles and rows of units."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from pathlib import Path

from bspcore.errors import InputError
from bspcore.files.column import SAMPLE_ROWS
from bspcore.files.table import BIDDING_ZONE, CLOCK, DATE, MISSING, NUMBER

_UNIT = re.compile(
    r"|[-%s]|[\[(].*|[kmg]?(wh?|hz|va|varh?)|.*/.*|eur|€|ct|°.|deg ?[cf]|[avk]|bar|utc.*|gmt|ces?t|[ydmh:. -]{5,}s*",
    re.IGNORECASE,
)
"""What a cell in a row of units looks like."""
_ELEXON_TITLE = ["HDR", "SYSTEM FREQUENCY DATA"]
_ELEXON_HEADER = ["record", "time_utc", "frequency_hz"]
_ELEXON_FOOTER = "FTR"
_WORDS, _A_NUMBER, _A_TIME = 0, 1, 2
"""How strongly a cell suggests that its row is a record."""

Row = tuple[int, list[str]]
"""A line number and the cells on that line."""


@dataclass(frozen=True)
class Header:
    """What stands above each column. It has no names if the file has no header."""

    names: list[str] = field(default_factory=list)
    """With the unit, if the file has a row of those."""
    units: list[str] = field(default_factory=list)
    groups: list[str] = field(default_factory=list)
    """From the upper of two rows, in which one name may stand over several columns."""
    rows: list[list[str]] = field(default_factory=list)
    """As they are in the file, where joined exports repeat them."""


@dataclass(frozen=True)
class Layout:
    """Where the header and the records of a file are, under one choice of delimiter."""

    delimiter: str
    header: Header
    header_fits: bool
    """There is a header, and the first record has no value beyond its last column."""
    first_line: int
    """The number of the first line that may hold a record."""
    key_column: int
    """The column that every record fills, usually with its time."""

    def is_footer(self, cells: list[str]) -> bool:
        """Tell whether a row at the end of the file is no record."""
        has_time_and_number = {_A_TIME, _A_NUMBER} <= set(map(_weight, cells))
        is_record = _has_key(cells, self.key_column) or has_time_and_number
        return cells[0] == _ELEXON_FOOTER or not is_record


def find_layout(path: Path, opening: str, delimiters: str) -> Layout:
    """Return the layout of a file that opens so, under the first of the delimiters at which its header fits."""
    layouts = [layout for delimiter in delimiters if (layout := _layout_under(delimiter, opening))]
    if BIDDING_ZONE.search(opening):  # The bar in a name like BZN|FR delimits nothing, unless nothing else does.
        layouts.sort(key=lambda layout: layout.delimiter == "|")
    if not layouts:
        raise InputError(
            f"{path}: no table in the first {SAMPLE_ROWS} lines, as no row has both a time and a value. "
            "Give a header and such rows, separated by commas, semicolons or tabs."
        )
    return max(layouts, key=lambda layout: layout.header_fits)  # The first that fits, or else the first.


def _layout_under(delimiter: str, opening: str) -> Layout | None:
    """Return how the file is laid out if this is its delimiter, or None if its first lines then show no record."""
    rows = _first_rows(opening, delimiter)
    key_column = _key_column(rows)
    if key_column is None:
        return None
    records = [(line, cells) for line, cells in rows if _has_key(cells, key_column) and _count_filled(cells) > 1]
    if not records:
        return None
    first_line, record = _first_record(rows, records)
    above = [(line, cells) for line, cells in rows if line < first_line]
    headers = [(line, cells) for line, cells in above if _is_all_words(cells)]
    if not headers:  # Meters may be named by numbers, but a column of times never is.
        headers = [(line, cells) for line, cells in above if len(cells) == len(record) and all(cells)]
    if not headers:
        return Layout(delimiter, Header(), header_fits=False, first_line=first_line, key_column=key_column)
    header_line, _ = headers[-1]
    header = _header(headers)
    return Layout(delimiter, header, not any(record[len(header.names) :]), header_line + 1, key_column)


def _first_rows(opening: str, delimiter: str) -> list[Row]:
    """Return the first rows that have several cells. The delimiter may be wrong, so broken quotes are no error."""
    reader = csv.reader(io.StringIO(opening), delimiter=delimiter, skipinitialspace=True)
    rows = []
    line = 1
    try:
        for raw_cells in islice(reader, SAMPLE_ROWS):
            cells = [cell.strip() for cell in raw_cells]
            if any(cells) and len(cells) > 1:
                rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error:
        pass
    return rows


def _first_record(rows: list[Row], candidates: list[Row]) -> Row:
    """Return the first of the candidates that is no title, such as `From,2027-01-15`.

    Titles are those that are unlike most records, and have a header between them and the first that is not.
    """
    [(usual, _)] = Counter(tuple(map(_weight, cells)) for _, cells in reversed(candidates)).most_common(1)
    line, cells = next((line, cells) for line, cells in candidates if _is_like(cells, usual))
    first_line, _ = candidates[0]
    between = [other for other_line, other in rows if first_line < other_line < line]
    has_a_header = any(_is_all_words(other) and _count_filled(other) >= _count_filled(cells) - 1 for other in between)
    return (line, cells) if has_a_header else candidates[0]


def _is_like(cells: list[str], weights: tuple[int, ...]) -> bool:
    """Tell whether a row has times, numbers and words just where these weights have, but for its missing values."""
    if len(cells) != len(weights):
        return False
    pairs = zip(cells, weights, strict=True)
    return all(_weight(cell) == weight or (weight != _WORDS and cell.lower() in MISSING) for cell, weight in pairs)


def _weight(cell: str) -> int:
    if DATE.fullmatch(cell) or CLOCK.fullmatch(cell):
        return _A_TIME
    if NUMBER.fullmatch(cell):
        return _A_NUMBER
    return _WORDS


def _is_all_words(cells: list[str]) -> bool:
    return all(_weight(cell) == _WORDS for cell in cells)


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


def _header(candidates: list[Row]) -> Header:
    """Return the header in the last of these rows: names, perhaps with units below them and groups above."""
    *above, (line, names) = candidates
    if names[:2] == _ELEXON_TITLE:  # The format fixes the columns and the zone, and names neither.
        return Header(_ELEXON_HEADER, rows=[names])
    rows = [names]
    units: list[str] = []
    if above and _gives_units(names, above[-1][1]):
        units = names
        line, names = above.pop()
        rows.append(names)
    groups: list[str] = []
    if above and above[-1][0] == line - 1 and _gives_groups(above[-1][1], names):
        _, upper = above[-1]
        groups = _spread(upper)
        rows.append(upper)
    pairs = zip_longest(names, units, fillvalue="")
    with_units = [name if name.lower().endswith(unit.lower()) else f"{name} {unit}" for name, unit in pairs]
    return Header(with_units, units, groups, rows)


def _gives_units(cells: list[str], names: list[str]) -> bool:
    """Tell whether this row holds units: in every cell, or in most if it stands under a full row of names."""
    is_unit = [bool(_UNIT.fullmatch(cell)) for cell in cells]
    is_under_names = len(names) == len(cells) and all(names)
    return all(is_unit) or (is_under_names and sum(is_unit) > len(cells) / 2)


def _gives_groups(upper: list[str], names: list[str]) -> bool:
    """Tell whether the row above the names belongs to the header: it tells repeated names apart, or fills a blank."""
    if len(upper) > len(names) or _count_filled(upper) < 2:
        return False
    has_repeats = len(set(names) - {""}) < _count_filled(names)
    fills_a_blank = len(upper) == len(names) and any(not name and over for name, over in zip(names, upper, strict=True))
    return has_repeats or fills_a_blank


def _spread(cells: list[str]) -> list[str]:
    """Return the row with each blank filled from its left, as merged cells are meant."""
    spread = cells[:1]
    for cell in cells[1:]:
        spread.append(cell or spread[-1])
    return spread
