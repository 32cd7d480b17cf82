"""Columns and rows of a linear programme in the shape of customers by steps."""

import math

import numpy as np

from bspcore.arrays import Floats, Ints
from dayahead.program import Program, Term, Values


class Blocks:
    """Adds columns and rows to a programme in blocks, with one for each customer and step.

    Bounds, costs and coefficients are broadcast to that shape, and the indices that come back have it too.
    """

    def __init__(self, program: Program, shape: tuple[int, int]) -> None:
        self._program = program
        self._shape = shape
        self._size = math.prod(shape)

    def columns(self, lowest: Values = 0.0, highest: Values = math.inf, cost: Values = 0.0) -> Ints:
        columns = self._program.columns(self._size, self._flat(lowest), self._flat(highest), self._flat(cost))
        return columns.reshape(self._shape)

    def rows(self, lowest: Values, highest: Values, *terms: Term) -> Ints:
        """Add the constraint lowest <= sum of the terms <= highest, for each customer and step."""
        rows = self._program.rows(self._size, self._flat(lowest), self._flat(highest)).reshape(self._shape)
        for columns, coefficients in terms:
            self._program.add(rows, columns, coefficients)
        return rows

    def running_sum(self, lowest: Values, highest: Values, *terms: Term) -> Ints:
        """Return new columns, within these bounds, that add up the terms over each customer's steps so far.

        For customer c and step t, starting from zero:

            sum[c, t] = sum[c, t - 1] + terms[c, t]
        """
        sums = self.columns(lowest, highest)
        rows = self.rows(0, 0, (sums, -1), *terms)
        self._program.add(rows[:, 1:], sums[:, :-1], 1)
        return sums

    def _flat(self, values: Values) -> Floats:
        return np.broadcast_to(values, self._shape).ravel()
