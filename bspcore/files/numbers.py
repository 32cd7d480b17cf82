"""Parses a column of cells as numbers, working out whether a point or a comma marks the decimals."""

import re
from collections.abc import Iterable

import numpy as np

from bspcore.arrays import Floats
from bspcore.files.column import LONGEST_CELL_BYTES, SAMPLE_ROWS, Block, Texts, without_repeats
from bspcore.files.table import TextTable

_OTHER_MARK = {".": ",", ",": "."}
_SHAPE_BY_DECIMAL_MARK = {
    mark: re.compile(
        rf"(?!.{{{LONGEST_CELL_BYTES}}})[-+]?(?=[{mark}]?\d)"
        rf"(\d*([{mark}]\d*)?([eE][-+]?\d+)?|[1-9]\d?\d?([{group}' ]\d{{3}})+([{mark}]\d*)?)",
        re.ASCII,
    )
    for mark, group in _OTHER_MARK.items()
}
"""A whole cell's number: plain, perhaps with an exponent, or in thousands set off by the other mark, a space or '."""
_THREE_DIGITS = re.compile(r"[-+]?\d{3}")


def parse_numbers(table: TextTable, name: str) -> Floats:
    """Return the column's numbers: NaN for cells that are empty or hold no finite number."""
    column = table[name]
    shapes = column.shapes()
    mark = table.decimal or _decimal_mark(table, name, shapes)
    fits = np.array([bool(_SHAPE_BY_DECIMAL_MARK[mark].fullmatch(shape)) for shape in shapes.distinct], bool)
    thousands_marks = set("".join(shapes.distinct[fits])) & {_OTHER_MARK[mark], "'", " "}
    values = np.full(len(column), np.nan)
    for block, is_number, numbers in zip(
        column.blocks, column.by_block(shapes.by_row(fits)), column.by_block(values), strict=True
    ):
        if is_number.any():
            cells, places = without_repeats(block[is_number])
            numbers[is_number] = _as_floats(cells, mark, thousands_marks)[places]
    values[np.isinf(values)] = np.nan
    return values


def _as_floats(block: Block, decimal_mark: str, thousands_marks: set[str]) -> Floats:
    for mark in thousands_marks:
        block = np.strings.replace(block, mark.encode(), b"")
    with_points = block.tobytes().replace(decimal_mark.encode(), b".")
    with np.errstate(over="ignore"):
        return np.frombuffer(with_points, block.dtype).astype(float)


def _proven_marks(spellings: Iterable[str]) -> set[str]:
    """Return the decimal marks of the numbers that can be read in only one way."""
    spellings = set(spellings)
    fits = {mark: set(filter(shape.fullmatch, spellings)) for mark, shape in _SHAPE_BY_DECIMAL_MARK.items()}
    return {mark for mark, other in _OTHER_MARK.items() if fits[mark] - fits[other]}


def _decimal_mark(table: TextTable, name: str, shapes: Texts) -> str:
    """Return the column's decimal mark, or refuse the column if that is unclear.

    A number that can be read in only one way settles it. Otherwise a lone mark is taken as decimal, unless the file
    hints at thousands and the numbers in its first rows do not confirm the mark.
    """
    numbers = {each for each in shapes.distinct if any(fit.fullmatch(each) for fit in _SHAPE_BY_DECIMAL_MARK.values())}
    proven = _proven_marks(numbers)
    if len(proven) == 1:
        return proven.pop()
    # Unless the column mixes both marks, only numbers like 1,234 and 1.234 are left.
    mark = "," if any("," in number for number in numbers) else "."
    other = _OTHER_MARK[mark]
    if mark == "." and table.delimiter == ",":
        return mark
    first_rows = range(min(SAMPLE_ROWS, len(table)))
    nearby = _proven_marks(column[row] for column in table.columns.values() for row in first_rows)
    may_mark_thousands = table.delimiter == "," or other in nearby or any(map(_THREE_DIGITS.fullmatch, numbers))
    mixes_marks = any(other in number for number in numbers)
    if mixes_marks or (may_mark_thousands and nearby != {mark}):
        table.reject(
            table[name],
            shapes.by_row(shapes.distinct.isin([number for number in numbers if mark in number])),
            f"is unclear: {mark!r} may mark decimals or thousands in this column. Set `decimal` to '.' or ','.",
        )
    return mark
