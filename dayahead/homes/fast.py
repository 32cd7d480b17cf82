"""The default solver: a few dozen warm linear solves in place of branch and bound.

The relaxation gives the bound. Appliances are then pinned one phase at a time, and the battery's fullest path
is given a direction in each step. Both choices are revisited while the relaxation's prices promise a gain.
Branch and bound is left for homes where that finds nothing, or where exports can pay more than imports.
"""

import math

import numpy as np

from bspcore.arrays import Bools, Floats, Ints
from bspcore.clock import stopwatch_s
from dayahead.homes.compact import CompactModel, Runs
from dayahead.homes.plan import Schedule
from dayahead.homes.problem import Home

_ZERO = 1e-7
_CLOSE_SHARE, _CLOSE_COST = 0.003, 0.006
"""This near the bound, the search stops."""
_STARTS_TRIED = 4
_ROUNDS = 3
_TURNS = 8
_NODES = 30


def solve(home: Home, time_limit_s: float) -> Schedule | None:
    """Return None if no schedule was found."""
    return _Search(home, time_limit_s).run()


class _Search:
    def __init__(self, home: Home, time_limit_s: float) -> None:
        self._model = CompactModel(home)
        self._program = self._model.program
        self._deadline_s = stopwatch_s() + time_limit_s
        eithers = self._model.eithers
        self._pairs: Ints = np.hstack([np.zeros((2, 0), int), *([e.first, e.second] for e in eithers)])
        self._most: Floats = np.hstack(
            [np.zeros((2, 0)), *(np.outer([e.first_most, e.second_most], np.ones(len(e.first))) for e in eithers)]
        )
        self._best_cost = math.inf
        self._best_x: Floats = np.zeros(0)
        self._bound = -math.inf

    def run(self) -> Schedule | None:
        self._bound = self._solve()
        if self._bound == math.inf:
            return None
        if all(self._pin(runs) for runs in self._model.runs):
            self._choose_directions()
        if self._best_cost < math.inf:
            self._improve()
        # Where exports pay more than imports, the relaxation does both at once and is a poor guide.
        if self._best_cost == math.inf or (self._model.pays_to_trade and not self._is_done):
            return self._branch_and_bound()
        return self._model.schedule(self._best_x, self._bound)

    @property
    def _is_done(self) -> bool:
        is_close = self._best_cost - self._bound <= max(_CLOSE_SHARE * abs(self._bound), _CLOSE_COST)
        return is_close or stopwatch_s() > self._deadline_s

    def _solve(self) -> float:
        return self._program.solve(self._deadline_s - stopwatch_s())

    def _keep_if_better(self, cost: float) -> bool:
        if cost >= self._best_cost - _ZERO:
            return False
        self._best_cost, self._best_x = cost, self._program.x
        return True

    def _pin(self, runs: Runs, tried: int = 1) -> bool:
        """Fix the start of each phase, the largest first, to the best of those that the relaxation leans to."""
        program = self._program
        for phase in np.argsort([-phase.energy_kwh for phase in runs.appliance.phases], kind="stable"):
            choice = runs.choices[phase]
            leaning = program.x[choice]
            candidates = np.argsort(-leaning, kind="stable")[: np.count_nonzero(leaning > _ZERO)]
            if len(candidates) == 1:
                self._fix(choice, candidates[0])
                continue
            costs: list[float] = []
            for candidate in candidates:
                self._fix(choice, candidate)
                costs.append(self._solve())
                if len(costs) >= tried and min(costs) < math.inf:
                    break
            if min(costs) == math.inf:
                return False
            if (best := int(np.argmin(costs))) != len(costs) - 1:
                self._fix(choice, candidates[best])
                self._solve()
            tried = max(tried // 2, 1)
        return True

    def _fix(self, choice: Ints, chosen: int) -> None:
        self._program.bound(choice, 0, np.arange(len(choice)) == chosen)

    def _choose_directions(self) -> None:
        """Round each pair to the side that has so far been given less than its due, as a thermostat would."""
        first, second = self._program.x[self._pairs]
        goes_first = first >= second
        owed = 0.0
        for pair in (np.minimum(first, second) > _ZERO).nonzero()[0]:
            owed += first[pair] - second[pair]
            goes_first[pair] = owed >= 0
            owed -= math.copysign(first[pair] + second[pair], owed)
        if not self._turn(goes_first):
            self._turn(first >= second)

    def _turn(self, goes_first: Bools) -> bool:
        """Solve with these directions, then turn round each idle pair that would rather go the other way."""
        cost = math.inf
        for _ in range(_TURNS):
            self._direct(goes_first)
            last_cost, cost = cost, self._solve()
            if cost == math.inf:
                break
            self._keep_if_better(cost)
            is_idle = self._program.x[self._pairs].max(axis=0, initial=0) <= _ZERO
            turns = is_idle & (self._program.reduced_costs()[np.where(goes_first, *self._pairs[::-1])] < -_ZERO)
            if self._is_done or not turns.any() or last_cost - cost < _CLOSE_COST / 20:
                break
            goes_first = goes_first ^ turns
        self._goes_first = goes_first
        return cost < math.inf

    def _direct(self, goes_first: Bools) -> None:
        self._program.bound(self._pairs.ravel(), 0, (self._most * [goes_first, ~goes_first]).ravel())

    def _improve(self) -> None:
        """Free one appliance at a time, with everything else as in the best schedule so far."""
        for _ in range(_ROUNDS):
            cost_before = self._best_cost
            for runs in self._model.runs:
                if self._is_done:
                    return
                self._restore()
                self._program.bound(np.concatenate(runs.choices), 0, 1)
                if self._solve() < self._best_cost - _CLOSE_COST / 2 and self._pin(runs, _STARTS_TRIED):
                    self._turn(self._goes_first)
            if cost_before - self._best_cost < _CLOSE_COST:
                return

    def _restore(self) -> None:
        x = self._best_x
        for runs in self._model.runs:
            for choice in runs.choices:
                self._fix(choice, int(x[choice].argmax()))
        first, second = x[self._pairs]
        self._goes_first = np.where(np.maximum(first, second) > _ZERO, first > second, self._goes_first)
        self._direct(self._goes_first)

    def _branch_and_bound(self) -> Schedule | None:
        model = CompactModel(self._model.home, with_choices=True)
        has_one = self._best_cost < math.inf
        cost, bound = model.program.solve_integer(
            model.integer_columns(),
            gap=_CLOSE_SHARE,
            absolute_gap=_CLOSE_COST,
            time_limit_s=self._deadline_s - stopwatch_s(),
            most_nodes=_NODES if has_one else None,
        )
        bound = max(bound, self._bound)
        if cost < self._best_cost:
            return model.schedule(model.program.x, bound)
        return self._model.schedule(self._best_x, bound) if has_one else None
