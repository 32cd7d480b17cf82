"""The linear programme of a home, with the three things that its devices need beyond plain columns and rows."""

import math
from dataclasses import dataclass

from bspcore.arrays import Ints
from dayahead.program import Program, Values


@dataclass(frozen=True)
class ExclusivePairs:
    """Pairs of columns of which at most one may be above zero, such as charging and discharging in the same step."""

    first: Ints
    second: Ints
    first_max_kw: float
    second_max_kw: float
    binaries: Ints | None
    """For each pair, 1 opens the first column and 0 the second. None if the programme has no such columns."""


@dataclass(frozen=True)
class SwitchedColumns:
    """Columns that are each either off, at zero, or on, from `min_kw` to `max_kw`, such as a car's power."""

    columns: Ints
    min_kw: float
    max_kw: float
    binaries: Ints | None
    """For each column, 1 is on. None if the programme has no such columns."""


class HomeProgram(Program):
    """A programme that lists its exclusive pairs and switched columns, and whose limits a subclass may let be broken.

    `with_binaries` adds the columns by which branch and bound enforces both. Without them, the solver must itself close
    one column of each pair, and turn each switched column on or off.
    """

    def __init__(self, *, with_binaries: bool) -> None:
        super().__init__()
        self.exclusive_pairs: list[ExclusivePairs] = []
        self.switched_columns: list[SwitchedColumns] = []
        self._with_binaries = with_binaries

    def exclude(self, first: Ints, second: Ints, first_max_kw: float, second_max_kw: float) -> None:
        """Let only one column of each pair be above zero.

        With a binary b for each pair, the rows are those of (22) to (24), and of (66) and (67):

            first <= b first_max_kw,  second <= (1 - b) second_max_kw
        """
        binaries = None
        if self._with_binaries:
            count = len(first)
            binaries = self.columns(count, 0, 1)
            self.rows(count, -math.inf, 0, (first, 1.0), (binaries, -first_max_kw))
            self.rows(count, -math.inf, second_max_kw, (second, 1.0), (binaries, second_max_kw))
        self.exclusive_pairs.append(ExclusivePairs(first, second, first_max_kw, second_max_kw, binaries))

    def switch(self, columns: Ints, min_kw: float, max_kw: float) -> None:
        """Keep each column at zero, or else from `min_kw` to `max_kw`. With a binary b: b min_kw <= x <= b max_kw."""
        binaries = None
        if self._with_binaries:
            count = len(columns)
            binaries = self.columns(count, 0, 1)
            self.rows(count, 0, math.inf, (columns, 1.0), (binaries, -min_kw))
            self.rows(count, -math.inf, 0, (columns, 1.0), (binaries, -max_kw))
        self.switched_columns.append(SwitchedColumns(columns, min_kw, max_kw, binaries))

    def slack(self, device: str, limit: str, count: int, highest: Values = math.inf) -> Ints | None:
        """Return new columns by which a device's limit may be broken, or None if it must hold. Here all must hold."""
        return None
