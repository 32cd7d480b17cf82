"""From cells to numbers."""

import re

import numpy as np
import pandas as pd

from bspcore.arrays import Floats
from bspcore.files.table import SAMPLE_ROWS, Table

_SHAPE_BY_DECIMAL_MARK = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*([{mark}]\d*)?([eE][-+]?\d+)?|[1-9]\d?\d?([{group}' ]\d{{3}})+([{mark}]\d*)?)"
    )
    for mark, group in (".,", ",.")
}
_THREE_DIGITS = re.compile(r"[-+]?\d{3}")


def parse_numbers(table: Table, name: str) -> Floats:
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
    return {mark for mark, other in (".,", ",.") if fits[mark] - fits[other]}


def _decimal_mark(table: Table, name: str, spellings: set[str]) -> str:
    cells = table.cells[name]
    numbers = {cell for cell in spellings if any(s.fullmatch(cell) for s in _SHAPE_BY_DECIMAL_MARK.values())}
    with_comma = {cell for cell in numbers if "," in cell}
    proven = _proven_marks(numbers)
    if len(proven) == 1:
        return proven.pop()
    # Unless the column mixes both marks, only numbers like 1,234 and 1.234 are left.
    mark, other = ",." if with_comma else ".,"
    if not with_comma and table.delimiter == ",":
        return mark
    nearby = _proven_marks(set(table.cells.head(SAMPLE_ROWS).to_numpy().ravel()))
    may_group = table.delimiter == "," or other in nearby or any(map(_THREE_DIGITS.fullmatch, numbers))
    if any(other in cell for cell in numbers) or (may_group and nearby != {mark}):
        table.reject(
            cells,
            cells.isin([cell for cell in numbers if mark in cell]).to_numpy(),
            f"is unclear: {mark!r} may mark decimals or thousands in this column. Set `decimal` to '.' or ','.",
        )
    return mark
