"""Reads delimited text as a table: `layout` finds where its records are, and `splitting` cuts them into cells."""

from itertools import zip_longest
from pathlib import Path

import numpy as np

from bspcore.arrays import Bools
from bspcore.errors import InputError
from bspcore.files.column import SAMPLE_ROWS, Block, Column, block_of, characters_of
from bspcore.files.layout import Layout, find_layout
from bspcore.files.splitting import Rows, split_rows
from bspcore.files.table import MISSING, TextTable
from bspcore.limits import MIB

# The comma is last because it also occurs inside the numbers of files that use the others.
_DELIMITERS = "\t;|,"
_OPENING_BYTES = 4 * MIB
_OPENING_LINES = 10 * SAMPLE_ROWS
"""A row may take several lines."""
_MAY_START_A_MISSING = np.zeros(256, bool)
_MAY_START_A_MISSING[[ord(case(word[0])) for word in MISSING - {""} for case in (str.lower, str.upper)]] = True


def parse_delimited(path: Path, text: bytes, delimiters: str = _DELIMITERS) -> TextTable:
    """Return the table in UTF-8 text, split at the first of `delimiters` under which its header fits its records."""
    opening = b"\n".join(text[:_OPENING_BYTES].split(b"\n", _OPENING_LINES)[:_OPENING_LINES]).decode(errors="ignore")
    layout = find_layout(path, opening, delimiters)
    stretches = [_records(rows, layout) for rows in split_rows(path, text, layout.delimiter, layout.first_line)]
    footer = _take_footer(stretches, layout)
    header = layout.header
    width = len(header.names) or max((len(rows.blocks) for rows in stretches), default=0)
    for rows in stretches:
        _refuse_unnamed_cells(path, rows, width, layout.delimiter)

    short_names = _distinct_names(header.names or [""] * width)
    names = short_names
    if header.groups:
        pairs = zip_longest(header.groups, header.names, fillvalue=header.groups[-1])
        names = _distinct_names([f"{group} {name}".strip() for group, name in pairs])
    lines_above_header = max(layout.first_line - 2, 0)
    return TextTable(
        path,
        columns={name: _column(name, index, stretches) for index, name in enumerate(names)},
        places=np.concatenate([rows.lines for rows in stretches] or [np.zeros(0, int)]),
        delimiter=layout.delimiter,
        title="\n".join(opening.split("\n", layout.first_line)[:lines_above_header]),
        footer=footer,
        units={name: unit for name, unit in zip(names, header.units, strict=False) if unit},
        short_names=dict(zip(short_names, names, strict=True)) if header.groups else {},
    )


def _records(rows: Rows, layout: Layout) -> Rows:
    """Return the rows that are not blank. Joined exports repeat their header, which is left out too."""
    is_left_out = _are_equal_to(rows, [])
    for header_row in layout.header.rows:
        is_left_out |= _are_equal_to(rows, header_row)
    return rows.only(~is_left_out)


def _are_equal_to(rows: Rows, cells: list[str]) -> Bools:
    is_equal = np.full(len(rows.lines), not any(cells[len(rows.blocks) :]))
    for block, cell in zip(rows.blocks, block_of([*cells, *[""] * len(rows.blocks)]), strict=False):
        # Nearly all rows differ in their first byte, and need no comparing.
        is_equal &= characters_of(block)[:, 0] == (cell[0] if cell else 0)
        is_equal[is_equal] = block[is_equal] == cell
    return is_equal


def _take_footer(stretches: list[Rows], layout: Layout) -> str:
    """Remove the rows at the end that are no records, and return them as text."""
    lines: list[str] = []
    while stretches:
        rows = stretches.pop()
        count = len(rows.lines)
        while count and layout.is_footer(cells := _cells(rows, count - 1)):
            lines.append(layout.delimiter.join(cells).rstrip(layout.delimiter))
            count -= 1
        if count:
            stretches.append(rows.only(np.arange(len(rows.lines)) < count))
            break
    return "\n".join(reversed(lines))


def _cells(rows: Rows, row: int) -> list[str]:
    return [block[row].decode(errors="replace") for block in rows.blocks]


def _refuse_unnamed_cells(path: Path, rows: Rows, width: int, delimiter: str) -> None:
    is_too_long = ~_are_equal_to(Rows(rows.blocks[width:], rows.lines), [])
    if is_too_long.any():
        row = int(is_too_long.argmax())
        count = max(number for number, cell in enumerate(_cells(rows, row), 1) if cell)
        raise InputError(
            f"{path}, line {rows.lines[row]}: {count} cells under a header of {width}. "
            f"Name every column, and quote cells that contain {delimiter!r}."
        )


def _column(name: str, index: int, stretches: list[Rows]) -> Column:
    """Return one cell of each row, which is empty if the row is too short or marks the value as missing."""
    blocks = [rows.blocks[index] if index < len(rows.blocks) else np.zeros(len(rows.lines), "S1") for rows in stretches]
    for block in blocks:
        block[_is_missing(block)] = b""
    return Column(name, blocks or [block_of([])])


def _is_missing(block: Block) -> Bools:
    characters = characters_of(block)
    is_missing: Bools = _MAY_START_A_MISSING[characters[:, 0]]
    if block.itemsize > 1:  # A negative number starts like the dash that stands for nothing.
        is_missing &= (characters[:, 1] < ord("0")) | (characters[:, 1] > ord("9"))
    if is_missing.any():
        is_missing[is_missing] = [
            cell.decode(errors="replace").lower() in MISSING for cell in block[is_missing].tolist()
        ]
    return is_missing


def _distinct_names(header: list[str]) -> list[str]:
    """Return the header with the column's number added to each name that is empty or repeated."""
    return [
        name if name and name not in header[:index] else f"{name} column {index + 1}".strip()
        for index, name in enumerate(header)
    ]
