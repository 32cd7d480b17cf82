"""A linear programme built straight for HiGHS, where a modelling layer would take longer than the solve."""

import math
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from bspcore.arrays import Floats, Ints

Values = Floats | float
"""An array, or one number that stands for all of its elements."""
Term = tuple[Ints, Values]
"""Columns, and their coefficients."""

_FEASIBLE = 2
"""HiGHS's `primal_solution_status` for a solution that meets every constraint."""
_SHORTEST_LIMIT_S = 1e-3
"""The time that a solve gets when the caller's deadline has already passed."""
_STOPPED_AT_A_LIMIT = (highspy.HighsModelStatus.kTimeLimit, highspy.HighsModelStatus.kSolutionLimit)


class Program:
    """A linear programme, whose variables are called columns and whose constraints are called rows.

        minimise    cost · x
        subject to  lowest <= x <= highest      for each column
                    lowest <= A x <= highest    for each row

    `columns` and `rows` return the indices of what they add, so `x[columns]` is a variable's value after a solve.
    Add every column before the first call of `bound` or of a solve. Between solves, bounds may change and rows may be
    added, and each solve starts warm from the one before.
    """

    def __init__(self) -> None:
        self.x: Floats = np.zeros(0)
        """The value of each column in the last solution found."""
        self._column_count = 0
        self._row_count = 0
        self._columns: list[Floats] = []
        self._pending_rows: list[Floats] = []
        self._pending_entries: list[tuple[Ints, Ints, Floats]] = []
        self._highs: Any = None
        self._solution: Any = None
        self._is_integer = False
        self._start: tuple[Ints, Floats] | None = None

    def columns(self, count: int, lowest: Values = 0.0, highest: Values = math.inf, cost: Values = 0.0) -> Ints:
        block = np.empty((3, count))
        block[0], block[1], block[2] = lowest, highest, cost
        self._columns.append(block)
        self._column_count += count
        return np.arange(self._column_count - count, self._column_count)

    def rows(self, count: int, lowest: Values, highest: Values, *terms: Term) -> Ints:
        """Add `count` constraints of the form lowest <= sum of the terms <= highest.

        A term has a column for each row, or one column for all of them. A single row takes any number of columns.
        """
        block = np.empty((2, count))
        block[0], block[1] = lowest, highest
        self._pending_rows.append(block)
        self._row_count += count
        rows = np.arange(self._row_count - count, self._row_count)
        for columns, coefficients in terms:
            self.add(rows, columns, coefficients)
        return rows

    def add(self, rows: Ints, columns: Ints, coefficients: Values) -> None:
        """Add a term to rows that HiGHS has not been given yet. The three arguments are broadcast together."""
        rows, columns, values = (part.ravel() for part in np.broadcast_arrays(rows, columns, coefficients))
        self._pending_entries.append((rows, columns, values))

    def bound(self, columns: Ints, lowest: Values, highest: Values) -> None:
        """Replace the bounds of these columns."""
        count = len(columns)
        self._solver().changeColsBounds(
            count, columns.astype(np.int32), np.full(count, lowest, float), np.full(count, highest, float)
        )

    def start_from(self, columns: Ints, values: Floats) -> None:
        """Give branch and bound a known solution to start from. HiGHS works out the other columns."""
        self._start = columns.astype(np.int32), values

    def solve(self, time_limit_s: float = math.inf, *, interior: bool = False) -> float:
        """Return the least cost and set `x`, or return infinity if no solution was found.

        `interior` chooses the interior-point method, which suits large, degenerate programmes.
        """
        highs = self._solver()
        highs.setOptionValue("solver", "ipm" if interior else "choose")
        # HiGHS times a linear solve on a clock that adds up all solves, but starts a new one for branch and bound.
        clock_s = 0.0 if self._is_integer else highs.getRunTime()
        highs.setOptionValue("time_limit", clock_s + max(time_limit_s, _SHORTEST_LIMIT_S))
        if self._start:  # Not sooner: HiGHS forgets a solution when columns become integer.
            columns, values = self._start
            highs.setSolution(len(columns), columns, values)
        highs.run()
        info = highs.getInfo()
        is_optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        has_incumbent = self._is_integer and info.primal_solution_status == _FEASIBLE
        if not (is_optimal or has_incumbent):
            return math.inf
        self._solution = highs.getSolution()
        self.x = np.array(self._solution.col_value)
        return float(info.objective_function_value)

    def solve_integer(
        self, columns: Ints, gap: float, time_limit_s: float, absolute_gap: float = 1e-6, most_nodes: int | None = None
    ) -> tuple[float, float]:
        """Solve by branch and bound, with these columns integer. Return the least cost found and a lower bound.

        `gap` is relative. The bound is plus infinity only if there is no solution, and minus infinity if the solve
        reached a limit before it had proved anything.
        """
        highs = self._solver()
        highs.changeColsIntegrality(len(columns), columns.astype(np.int32), np.ones(len(columns), np.uint8))
        highs.setOptionValue("mip_rel_gap", gap)
        highs.setOptionValue("mip_abs_gap", absolute_gap)
        highs.setOptionValue("mip_max_nodes", most_nodes or highspy.kHighsIInf)
        self._is_integer = len(columns) > 0
        cost = self.solve(time_limit_s)
        reached_a_limit = highs.getModelStatus() in _STOPPED_AT_A_LIMIT
        bound = cost
        if self._is_integer and (reached_a_limit or cost < math.inf):
            bound = float(highs.getInfo().mip_dual_bound)
        if reached_a_limit and bound == math.inf:
            bound = -math.inf
        self._is_integer = False
        highs.changeColsIntegrality(len(columns), columns.astype(np.int32), np.zeros(len(columns), np.uint8))
        return cost, bound

    def reduced_costs(self) -> Floats:
        """Return how fast the cost of the last solution would rise with each column."""
        return np.array(self._solution.col_dual)

    def _solver(self) -> Any:
        """Return HiGHS, after handing it whatever it does not have yet."""
        if self._highs is None:
            lowest, highest, cost = np.concatenate(self._columns, axis=1)
            self._highs = highspy.Highs()
            self._highs.setOptionValue("output_flag", False)
            no_entries = np.zeros(0, np.int32)
            self._highs.addCols(len(cost), cost, lowest, highest, 0, no_entries, no_entries, np.zeros(0))
        if self._pending_rows:
            self._hand_over_rows()
        return self._highs

    def _hand_over_rows(self) -> None:
        lowest, highest = np.concatenate(self._pending_rows, axis=1)
        rows, columns, values = (np.concatenate(part) for part in zip(*self._pending_entries, strict=True))
        count = len(lowest)
        first_row = self._row_count - count
        matrix = sparse.csr_array((values, (rows - first_row, columns)), shape=(count, self._column_count))
        starts = matrix.indptr[:-1].astype(np.int32)
        indices = matrix.indices.astype(np.int32)
        self._highs.addRows(count, lowest, highest, matrix.nnz, starts, indices, matrix.data.astype(float))
        self._pending_rows = []
        self._pending_entries = []
