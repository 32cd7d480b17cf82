"""Parses a column of cells as numbers, working out whether a point or a comma marks the decimals."""

import re

import numpy as np
import pandas as pd

from bspcore.arrays import Floats
from bspcore.files.table import SAMPLE_ROWS, TextTable

_OTHER_MARK = {".": ",", ",": "."}
_SHAPE_BY_DECIMAL_MARK = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*([{mark}]\d*)?([eE][-+]?\d+)?|[1-9]\d?\d?([{group}' ]\d{{3}})+([{mark}]\d*)?)"
    )
    for mark, group in _OTHER_MARK.items()
}
"""A number either plain, perhaps with an exponent, or in thousands set off by the other mark, a space or a '."""
_THREE_DIGITS = re.compile(r"[-+]?\d{3}")


def parse_numbers(table: TextTable, name: str) -> Floats:
    """Return the column's numbers: NaN for cells that are empty or hold no finite number."""
    cells = table.cells[name]
    spellings = set(cells)
    mark = table.decimal or _decimal_mark(table, name, spellings)
    to_plain = str.maketrans(dict.fromkeys(".,' ", "") | {mark: "."})
    shape = _SHAPE_BY_DECIMAL_MARK[mark]
    numbers = {cell: float(cell.translate(to_plain)) for cell in spellings if shape.fullmatch(cell)}
    values = cells.map(pd.Series(numbers, dtype=float)).to_numpy(dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def _proven_marks(spellings: set[str]) -> set[str]:
    """Return the decimal marks of the numbers that can be read in only one way."""
    fits = {mark: set(filter(shape.fullmatch, spellings)) for mark, shape in _SHAPE_BY_DECIMAL_MARK.items()}
    return {mark for mark, other in _OTHER_MARK.items() if fits[mark] - fits[other]}


def _decimal_mark(table: TextTable, name: str, spellings: set[str]) -> str:
    """Return the column's decimal mark, or refuse the column if that is unclear.

    A number that can be read in only one way settles it. Otherwise a lone mark is taken as decimal, unless the file
    hints at thousands and the numbers in its first rows do not confirm the mark.
    """
    cells = table.cells[name]
    shapes = _SHAPE_BY_DECIMAL_MARK.values()
    numbers = {cell for cell in spellings if any(shape.fullmatch(cell) for shape in shapes)}
    proven = _proven_marks(numbers)
    if len(proven) == 1:
        return proven.pop()
    # Unless the column mixes both marks, only numbers like 1,234 and 1.234 are left.
    mark = "," if any("," in cell for cell in numbers) else "."
    other = _OTHER_MARK[mark]
    if mark == "." and table.delimiter == ",":
        return mark
    nearby = _proven_marks(set(table.cells.head(SAMPLE_ROWS).to_numpy().ravel()))
    may_mark_thousands = table.delimiter == "," or other in nearby or any(map(_THREE_DIGITS.fullmatch, numbers))
    mixes_marks = any(other in cell for cell in numbers)
    if mixes_marks or (may_mark_thousands and nearby != {mark}):
        table.reject(
            cells,
            cells.isin([cell for cell in numbers if mark in cell]).to_numpy(),
            f"is unclear: {mark!r} may mark decimals or thousands in this column. Set `decimal` to '.' or ','.",
        )
    return mark
