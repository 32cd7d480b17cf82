"""A linear programme built straight for HiGHS, where a modelling layer would take longer than the solve."""

import math
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from bspcore.arrays import Floats, Ints

Values = Floats | float
Term = tuple[Ints, Values]
"""Columns, and their coefficients."""


_FEASIBLE = 2


class Program:
    """Add columns and rows, then solve. Later solves start warm; before them, bounds may change and rows be added."""

    def __init__(self) -> None:
        self.x: Floats = np.zeros(0)
        self._column_count = self._row_count = 0
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._highs: Any = None
        self._is_integer = False
        self._start: tuple[Ints, Floats] | None = None

    def columns(self, count: int, lowest: Values = 0.0, highest: Values = math.inf, cost: Values = 0.0) -> Ints:
        block = np.empty((3, count))
        block[0], block[1], block[2] = lowest, highest, cost
        self._columns.append(block)
        self._column_count += count
        return np.arange(self._column_count - count, self._column_count)

    def rows(self, count: int, lowest: Values, highest: Values, *terms: Term) -> Ints:
        """Each term has a column for each row, or one column for all, or with a single row any number."""
        block = np.empty((2, count))
        block[0], block[1] = lowest, highest
        self._rows.append(block)
        self._row_count += count
        rows = np.arange(self._row_count - count, self._row_count)
        for columns, coefficients in terms:
            self.add(rows, columns, coefficients)
        return rows

    def add(self, rows: Ints, columns: Ints, coefficients: Values) -> None:
        rows, columns, values = (part.ravel() for part in np.broadcast_arrays(rows, columns, coefficients))
        self._entries.append((rows, columns, values))

    def bound(self, columns: Ints, lowest: Values, highest: Values) -> None:
        count = len(columns)
        self._solver().changeColsBounds(
            count, columns.astype(np.int32), np.full(count, lowest, float), np.full(count, highest, float)
        )

    def start_from(self, columns: Ints, values: Floats) -> None:
        self._start = columns.astype(np.int32), values

    def solve(self, time_limit_s: float = math.inf, *, interior: bool = False) -> float:
        """Return the least cost, or infinity if none was found. `interior` suits large, degenerate programmes."""
        highs = self._solver()
        highs.setOptionValue("solver", "ipm" if interior else "choose")
        highs.setOptionValue("time_limit", highs.getRunTime() + max(time_limit_s, 1e-3))
        if self._start:  # Not sooner: HiGHS forgets a solution when columns become integer.
            highs.setSolution(len(self._start[0]), *self._start)
        highs.run()
        info = highs.getInfo()
        is_optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        if not is_optimal and not (self._is_integer and info.primal_solution_status == _FEASIBLE):
            return math.inf
        self._solution = highs.getSolution()
        self.x = np.array(self._solution.col_value)
        return float(info.objective_function_value)

    def solve_integer(
        self, columns: Ints, gap: float, time_limit_s: float, absolute_gap: float = 1e-6, most_nodes: int | None = None
    ) -> tuple[float, float]:
        """Return the least cost found and a lower bound. The bound is infinite only if there is no solution."""
        highs = self._solver()
        highs.changeColsIntegrality(len(columns), columns.astype(np.int32), np.ones(len(columns), np.uint8))
        highs.setOptionValue("mip_rel_gap", gap)
        highs.setOptionValue("mip_abs_gap", absolute_gap)
        highs.setOptionValue("mip_max_nodes", most_nodes or highspy.kHighsIInf)
        self._is_integer = bool(len(columns))
        cost = self.solve(time_limit_s)
        gave_up = highs.getModelStatus() in (
            highspy.HighsModelStatus.kTimeLimit,
            highspy.HighsModelStatus.kSolutionLimit,
        )
        bound = float(highs.getInfo().mip_dual_bound) if self._is_integer and (gave_up or cost < math.inf) else cost
        self._is_integer = False
        highs.changeColsIntegrality(len(columns), columns.astype(np.int32), np.zeros(len(columns), np.uint8))
        return cost, -math.inf if gave_up and bound == math.inf else bound

    def reduced_costs(self) -> Floats:
        return np.array(self._solution.col_dual)

    def _solver(self) -> Any:
        if self._highs is None:
            lowest, highest, cost = np.concatenate(self._columns, axis=1)
            self._highs = highspy.Highs()
            self._highs.setOptionValue("output_flag", False)
            none = np.zeros(0, np.int32)
            self._highs.addCols(len(cost), cost, lowest, highest, 0, none, none, np.zeros(0))
        if self._rows:
            lowest, highest = np.concatenate(self._rows, axis=1)
            rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
            count = len(lowest)
            matrix = sparse.csr_array(
                (values, (rows - (self._row_count - count), columns)), shape=(count, self._column_count)
            )
            starts, indices = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
            self._highs.addRows(count, lowest, highest, matrix.nnz, starts, indices, matrix.data.astype(float))
            self._rows, self._entries = [], []
        return self._highs
