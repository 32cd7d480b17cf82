"""Columns and rows of a linear programme in the shape of customers by steps."""

import math

import numpy as np

from bspcore.arrays import Ints
from dayahead.program import Program, Values


class Blocks:
    def __init__(self, program: Program, shape: tuple[int, int]) -> None:
        self._program = program
        self._shape = shape

    def columns(self, lowest: Values = 0.0, highest: Values = math.inf, cost: Values = 0.0) -> Ints:
        flat = (np.broadcast_to(each, self._shape).ravel() for each in (lowest, highest, cost))
        return self._program.columns(math.prod(self._shape), *flat).reshape(self._shape)

    def rows(self, lowest: Values, highest: Values, *terms: tuple[Ints, Values]) -> Ints:
        low, high = (np.broadcast_to(each, self._shape).ravel() for each in (lowest, highest))
        rows = self._program.rows(math.prod(self._shape), low, high).reshape(self._shape)
        for columns, coefficients in terms:
            self._program.add(rows, columns, coefficients)
        return rows

    def running_sum(self, lowest: Values, highest: Values, *terms: tuple[Ints, Values]) -> Ints:
        sums = self.columns(lowest, highest)
        self._program.add(self.rows(0, 0, (sums, -1), *terms)[:, 1:], sums[:, :-1], 1)
        return sums
