"""The table of text cells that every format is read into, and the shapes by which cells are told apart."""

import re
from dataclasses import dataclass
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
"""An hour written like 13 - 14."""
CLOCK = re.compile(rf"\d+:\d\d.*|{HOUR_SPAN.pattern}")
NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?")
BIDDING_ZONE = re.compile(r"\bBZN\|")
"""How ENTSO-E names an area, as in BZN|FR."""
SAMPLE_ROWS = 200
"""About this many rows are looked at to tell a file's layout or a column's shape."""


@dataclass(frozen=True)
class TextTable:
    """A file's records as named columns of text, with what is known about how to read them."""

    path: Path
    cells: pd.DataFrame
    """Trimmed text, empty where a value is missing. The index is each row's place in the file."""
    delimiter: str = ","
    title: str = ""
    """The lines above the records."""
    place: str = "line"
    """The word that goes before a row's index in an error message."""
    decimal: str | None = None
    """The decimal mark, if the user has named it."""
    day_first: bool | None = None
    """Whether dates put the day before the month, if the format fixes that."""
    main_columns: frozenset[str] = frozenset()
    """The columns to prefer if the user names none, such as those of a market's main auction."""

    @property
    def names(self) -> list[str]:
        return list(self.cells.columns)

    def mostly_matches(self, column: "str | pd.Series[str]", shape: re.Pattern[str]) -> bool:
        """Tell whether most filled cells of the column have this shape, judging by a sample."""
        if isinstance(column, str):
            column = self.cells[column]
        cells = column.to_numpy()
        filled = cells[cells != ""]
        sample = filled[:: 1 + len(filled) // SAMPLE_ROWS]
        matches = sum(1 for cell in sample if shape.fullmatch(cell))
        return matches > len(sample) / 2

    def reject(self, cells: "pd.Series[str]", wrong: Bools, complaint: str) -> None:
        """Raise InputError for the first of the wrong cells, if there is one. `complaint` follows the cell's text."""
        if wrong.any():
            row = int(wrong.argmax())
            place = f"{self.place} {cells.index[row]}, column {cells.name!r}"
            raise InputError(f"{self.path}, {place}: {cells.iloc[row][:80]!r} {complaint}")


def listed(names: list[str]) -> str:
    """Return the names quoted and separated by commas, for a message."""
    return ", ".join(map(repr, names))
