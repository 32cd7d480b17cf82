"""The default solver, which takes a few dozen warm linear solves in place of branch and bound.

The method is ours, and works on the compact model:

1. The linear relaxation gives the lower bound.
2. The start of each appliance's phases is fixed, one phase at a time.
3. Each car with a least power is turned on or off in each step.
4. Each exclusive pair, such as a battery's charging and discharging in a step, is given a direction.
5. These choices are revisited for as long as that gains enough, and the cost is not yet close to the bound.

Branch and bound is left for homes where that finds nothing, where exports can pay more than imports, or where a car's
least power has cost more than the gap.
"""

import math

import numpy as np

from bspcore.arrays import Bools, Floats, Ints
from bspcore.clock import stopwatch_s
from dayahead.homes.compact.appliances import ApplianceColumns
from dayahead.homes.compact.model import CompactModel
from dayahead.homes.compact.program import ExclusivePairs, HomeProgram, SwitchedColumns
from dayahead.homes.plan import Schedule
from dayahead.homes.problem import Home

_ZERO = 1e-7
"""A value or a change of cost up to this is the solver's rounding."""
_ON_KW = 1e-6
"""A car draws nothing up to this, and has its least power from this much below it."""
_RELATIVE_GAP = 0.003
_ABSOLUTE_GAP = 0.006
"""The search stops when the cost is within either gap of the bound. This one is in the currency of the prices."""
_GAIN_WORTH_A_MOVE = _ABSOLUTE_GAP / 2
"""What the relaxation must promise before an appliance's starts are chosen anew."""
_GAIN_WORTH_A_REVERSAL = _ABSOLUTE_GAP / 20
"""What one reversal of directions must gain for another to be tried."""
_STARTS_TRIED = 4
"""How many starts are compared for the largest phase of an appliance that is being moved."""
_MOST_ROUNDS = 3
_MOST_REVERSALS = 8
_MOST_NODES = 30
"""How far branch and bound goes when there is a schedule already."""


def solve(home: Home, time_limit_s: float) -> Schedule | None:
    """Return the best schedule found within the time limit, or None if there is none."""
    return _Search(home, time_limit_s).run()


class _Search:
    """One solve of one home. It fixes choices by changing the bounds of columns, and remembers the best solution."""

    def __init__(self, home: Home, time_limit_s: float) -> None:
        self._program = HomeProgram(with_binaries=False)
        self._model = CompactModel(home, self._program)
        self._appliances = list(self._model.appliances.values())
        self._cars = self._program.switched_columns
        self._cost_of_switching = 0.0
        """What it first added to the relaxation's cost to turn the cars on or off."""
        self._deadline_s = stopwatch_s() + time_limit_s
        self._pairs, self._pair_max_kw = _side_by_side(self._program.exclusive_pairs)
        self._first_is_open: Bools = np.zeros(0, bool)
        """The direction of each pair: whether its first column may be above zero, or else its second."""
        self._best_cost = math.inf
        self._best_x: Floats = np.zeros(0)
        self._bound = -math.inf

    def run(self) -> Schedule | None:
        self._bound = self._solve()
        if self._bound == math.inf:
            return None
        if all(self._choose_starts(appliance) for appliance in self._appliances) and self._switch_every_car():
            self._choose_directions()
        if not self._has_a_solution:
            return self._branch_and_bound()
        self._improve()
        # Where exports pay more than imports, the relaxation does both at once and is a poor guide.
        is_poorly_guided = self._model.rewards_two_way_flow or self._cost_of_switching > self._gap
        if is_poorly_guided and not self._is_done:
            return self._branch_and_bound()
        return self._model.schedule(self._best_x, self._bound)

    @property
    def _has_a_solution(self) -> bool:
        return self._best_cost < math.inf

    @property
    def _gap(self) -> float:
        return max(_RELATIVE_GAP * abs(self._bound), _ABSOLUTE_GAP)

    @property
    def _is_done(self) -> bool:
        is_close = self._best_cost - self._bound <= self._gap
        return is_close or stopwatch_s() > self._deadline_s

    def _solve(self) -> float:
        return self._program.solve(self._deadline_s - stopwatch_s())

    def _keep_if_better(self, cost: float) -> None:
        if cost < self._best_cost - _ZERO:
            self._best_cost = cost
            self._best_x = self._program.x

    def _choose_starts(self, appliance: ApplianceColumns, starts_tried: int = 1) -> bool:
        """Fix the start of each phase, and return whether a solution is left.

        The phase with the most energy goes first. It takes the cheapest of the `starts_tried` starts to which the
        relaxation gives the most weight, or of more if none of those has a solution. Each such comparison halves the
        number for the next.
        """
        for phase in sorted(appliance, key=lambda columns: -columns.phase.energy_kwh):
            weights = self._program.x[phase.chosen]
            candidates = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > _ZERO)]
            if len(candidates) == 1:
                self._fix_start(phase.chosen, candidates[0])
                continue
            costs: list[float] = []
            for candidate in candidates:
                self._fix_start(phase.chosen, candidate)
                costs.append(self._solve())
                if len(costs) >= starts_tried and min(costs) < math.inf:
                    break
            if min(costs) == math.inf:
                return False
            cheapest = int(np.argmin(costs))
            if cheapest != len(costs) - 1:  # The programme stands at the last one tried.
                self._fix_start(phase.chosen, candidates[cheapest])
                self._solve()
            starts_tried = max(starts_tried // 2, 1)
        return True

    def _fix_start(self, columns: Ints, chosen: int) -> None:
        """Close every start of a phase but one."""
        self._program.bound(columns, 0, np.arange(len(columns)) == chosen)

    def _switch_every_car(self) -> bool:
        """Turn each car on or off in each step, and return whether a solution is left."""
        if not self._cars:
            return True
        cost_before = self._solve()
        if not all(self._choose_switches(car) for car in self._cars):
            return False
        self._cost_of_switching = self._solve() - cost_before
        return True

    def _choose_switches(self, car: SwitchedColumns) -> bool:
        """Turn a car on or off in each step, and return whether a solution is left.

        Of the steps in which the relaxation has it below its least power, the highest is turned on or off, whichever
        costs less. When there are none left, every step keeps the state that it has.
        """
        while True:
            power_kw = self._program.x[car.columns]
            too_low_kw = np.where(power_kw < car.min_kw - _ON_KW, power_kw, 0.0)
            if too_low_kw.max() <= _ON_KW:
                self._fix_switches(car, car.columns, power_kw > _ON_KW)
                return True
            column = car.columns[[too_low_kw.argmax()]]
            self._fix_switches(car, column, False)
            cost_off = self._solve()
            self._fix_switches(car, column, True)
            cost_on = self._solve()
            if cost_off < cost_on - _ZERO:
                self._fix_switches(car, column, False)
                cost_off = self._solve()
                if cost_off == math.inf:  # The time is up.
                    return False
            elif cost_on == math.inf:
                return False

    def _fix_switches(self, car: SwitchedColumns, columns: Ints, is_on: Bools | bool) -> None:
        self._program.bound(columns, car.min_kw * is_on, car.max_kw * is_on)

    def _choose_directions(self) -> None:
        """Give each pair a direction, by rounding the relaxation.

        Where the relaxation uses both columns of a pair, the error of rounding is carried on to the next such pair, so
        that the directions alternate as a thermostat's would. If that has no solution, each pair takes its larger side.
        """
        first_kw, second_kw = self._program.x[self._pairs]
        first_is_open = first_kw >= second_kw
        carried_kw = 0.0
        for pair in np.flatnonzero(np.minimum(first_kw, second_kw) > _ZERO):
            carried_kw += first_kw[pair] - second_kw[pair]
            first_is_open[pair] = carried_kw >= 0
            carried_kw -= math.copysign(first_kw[pair] + second_kw[pair], carried_kw)
        if not self._refine_directions(first_is_open):
            self._refine_directions(first_kw >= second_kw)

    def _refine_directions(self, first_is_open: Bools) -> bool:
        """Solve with these directions, reverse each idle pair whose closed column would lower the cost, and repeat.

        Return whether the last solve had a solution.
        """
        first_columns, second_columns = self._pairs
        cost = math.inf
        for _ in range(_MOST_REVERSALS):
            self._fix_directions(first_is_open)
            previous_cost = cost
            cost = self._solve()
            if cost == math.inf:
                break
            self._keep_if_better(cost)
            is_idle = self._program.x[self._pairs].max(axis=0, initial=0) <= _ZERO
            closed_columns = np.where(first_is_open, second_columns, first_columns)
            to_reverse = is_idle & (self._program.reduced_costs()[closed_columns] < -_ZERO)
            if self._is_done or not to_reverse.any() or previous_cost - cost < _GAIN_WORTH_A_REVERSAL:
                break
            first_is_open = first_is_open ^ to_reverse
        self._first_is_open = first_is_open
        return cost < math.inf

    def _fix_directions(self, first_is_open: Bools) -> None:
        highest_kw = np.where([first_is_open, ~first_is_open], self._pair_max_kw, 0.0)
        self._program.bound(self._pairs.ravel(), 0, highest_kw.ravel())

    def _improve(self) -> None:
        """Free one appliance or car at a time, with everything else as in the best solution so far."""
        for _ in range(_MOST_ROUNDS):
            cost_before = self._best_cost
            for appliance in self._appliances:
                if self._is_done:
                    return
                self._restore_the_best()
                self._program.bound(np.concatenate([phase.chosen for phase in appliance]), 0, 1)
                if self._promises_a_gain() and self._choose_starts(appliance, _STARTS_TRIED):
                    self._refine_directions(self._first_is_open)
            for car in self._cars:
                if self._is_done:
                    return
                self._restore_the_best()
                self._program.bound(car.columns, 0, car.max_kw)
                if self._promises_a_gain() and self._choose_switches(car):
                    self._refine_directions(self._first_is_open)
            if cost_before - self._best_cost < _ABSOLUTE_GAP:
                return

    def _promises_a_gain(self) -> bool:
        return self._solve() < self._best_cost - _GAIN_WORTH_A_MOVE

    def _restore_the_best(self) -> None:
        """Fix every start, switch and direction as in the best solution. Pairs that are idle keep their direction."""
        x = self._best_x
        for car in self._cars:
            self._fix_switches(car, car.columns, x[car.columns] > _ON_KW)
        for appliance in self._appliances:
            for phase in appliance:
                self._fix_start(phase.chosen, int(x[phase.chosen].argmax()))
        first_kw, second_kw = x[self._pairs]
        is_in_use = np.maximum(first_kw, second_kw) > _ZERO
        self._first_is_open = np.where(is_in_use, first_kw > second_kw, self._first_is_open)
        self._fix_directions(self._first_is_open)

    def _branch_and_bound(self) -> Schedule | None:
        """Solve a new model with binaries, and return the better of its schedule and the search's."""
        model = CompactModel(self._model.home, HomeProgram(with_binaries=True))
        cost, bound = model.program.solve_integer(
            model.integer_columns(),
            gap=_RELATIVE_GAP,
            absolute_gap=_ABSOLUTE_GAP,
            time_limit_s=self._deadline_s - stopwatch_s(),
            most_nodes=_MOST_NODES if self._has_a_solution else None,
        )
        bound = max(bound, self._bound)
        if cost < self._best_cost:
            return model.schedule(model.program.x, bound)
        if self._has_a_solution:
            return self._model.schedule(self._best_x, bound)
        return None


def _side_by_side(groups: list[ExclusivePairs]) -> tuple[Ints, Floats]:
    """Return the columns of all pairs and their highest values, each with a row of firsts and a row of seconds."""
    columns: list[Ints] = [np.zeros((2, 0), int)]
    max_kw: list[Floats] = [np.zeros((2, 0))]
    for pairs in groups:
        columns.append(np.array([pairs.first, pairs.second]))
        max_kw.append(np.outer([pairs.first_max_kw, pairs.second_max_kw], np.ones(len(pairs.first))))
    return np.hstack(columns), np.hstack(max_kw)
