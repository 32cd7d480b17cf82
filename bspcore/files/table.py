"""The table of text cells that every format is read into, and the shapes by which cells are told apart."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bspcore.arrays import Bools
from bspcore.errors import InputError
from bspcore.files.column import Column

# Loose shapes, enough to tell records from titles and times from values.
DATE = re.compile(
    r"(\d{1,4}([-./])\d\d?\2\d{1,4}(?!\d)|(\w{3},? )?\d\d?[ /-][A-Za-z]{3,9}[ /-]\d\d"
    r"|[A-Za-z]{3,9} \d\d?,? \d{4}).*|20\d\d[01]\d[0-3]\d([T:]?\d{4}(\d\d)?Z?)?"
)
HOUR_SPAN = re.compile(r"([01]?\d|2[0-3]) ?[-\u2013] ?([01]?\d|2[0-4])")
"""Hours written like 13 - 14."""
CLOCK = re.compile(rf"\d+:\d\d.*|{HOUR_SPAN.pattern}")
NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?")
BIDDING_ZONE = re.compile(r"\bBZN\|")
"""How ENTSO-E names an area, as in BZN|FR."""
MISSING = frozenset({"", "-", "--", "null", "none", "na", "n/a", "n/e", "#n/a", "nan", "nat"})
"""What files write, in any case, where they have no value."""


@dataclass(frozen=True)
class TextTable:
    """A file's records as named columns of text, with what is known about how to read them."""

    path: Path
    columns: Mapping[str, Column]
    places: NDArray[Any]
    """Where each row is in the file, such as the number of its line."""
    delimiter: str = ","
    title: str = ""
    """The lines above the records."""
    footer: str = ""
    """The lines below them."""
    place: str = "line"
    """The word that goes before a row's place in an error message."""
    decimal: str | None = None
    """The decimal mark, if the user has named it."""
    day_first: bool | None = None
    """Whether dates put the day before the month, if the format fixes that."""
    main_columns: frozenset[str] = frozenset()
    """The columns to prefer if the user names none, such as those of a market's main auction."""
    units: Mapping[str, str] = field(default_factory=dict)
    """By column, a unit that the file gives apart from the column's name, as in a row of units."""
    short_names: Mapping[str, str] = field(default_factory=dict)
    """Under a header of two rows, the columns' names by what the lower row alone would call them."""

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, name: str) -> Column:
        return self.columns[name]

    def rows(self, is_kept: Bools) -> "TextTable":
        """Return the table with only these rows."""
        columns = {name: column.rows(is_kept) for name, column in self.columns.items()}
        return replace(self, columns=columns, places=self.places[is_kept])

    def named(self, wanted: str, option: str) -> str:
        """Return the column that a user means: by its name, its number from 1, or whole words that only it has."""
        if wanted in self.columns:
            return wanted
        if wanted in self.short_names:
            return self.short_names[wanted]
        is_a_number = wanted.strip() in map(str, range(1, len(self.names) + 1))
        matches = equal_to(wanted, self.names)
        if len(matches) != 1 and is_a_number:
            return self.names[int(wanted) - 1]
        if len(matches) != 1:
            matches = with_the_words(wanted, self.names)
        if len(matches) == 1:
            return matches[0]
        problem = f"several columns match {wanted!r}" if matches else f"no column {wanted!r}"
        raise InputError(f"{self.path}: {problem}. Set `{option}` to one of {listed(matches or self.names)}.")

    def reject(self, column: Column, wrong: Bools, complaint: str) -> None:
        """Raise InputError for the first of the wrong rows, if there is one. `complaint` follows the cell's text."""
        if wrong.any():
            row = int(wrong.argmax())
            raise self.error(row, column.name, column[row], complaint)

    def error(self, row: int, name: str, cell: str, complaint: str) -> InputError:
        return InputError(f"{self.path}, {self.place} {self.places[row]}, column {name!r}: {cell[:80]!r} {complaint}")


def table_of(path: Path, cells: Mapping[str, list[str]], places: list[Any], **known: Any) -> TextTable:
    """Return a table from a list of cells for each column."""
    columns = {name: Column.of(name, texts) for name, texts in cells.items()}
    return TextTable(path, columns, np.array(places), **known)


def equal_to(wanted: str, texts: list[str]) -> list[str]:
    """Return the texts that are the wanted one, but for case and spaces."""
    return [text for text in texts if text.lower().split() == wanted.lower().split()]


def with_the_words(wanted: str, texts: list[str]) -> list[str]:
    """Return the texts that hold the wanted one as whole words."""
    words = re.compile(rf"(?<![^\W_]){re.escape(' '.join(wanted.split()))}(?![^\W_])", re.IGNORECASE)
    return [text for text in texts if words.search(" ".join(text.split()))]


def listed(names: list[str]) -> str:
    """Return the names quoted and separated by commas, for a message."""
    return ", ".join(map(repr, names))
