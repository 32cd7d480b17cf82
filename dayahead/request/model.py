"""The problem as arrays, reduced to a choice of starts.

Only the starts are hard to choose. Given them, each step stands alone: it takes the cheapest adjustments first, and
pays the penalty on the rest. So the objective (11) becomes

    cost = Σ payment of each start that is taken + Σ_t curve[t](shifted[t])

where shifted[t] is the power in kW that the starts move into step t, and curve[t] is convex and piecewise linear.
This reduction is ours. A hard limit is a penalty so steep that a plan which passes it costs more than changing nothing.
Every solver starts from the plan that changes nothing, and returns none that costs more.

An *option* is one start of one shiftable appliance. A *choice* is an array with one option for each of them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bspcore.arrays import Floats, Ints, first_come
from dayahead.request.problem import LIMIT_TOLERANCE_KW, Adjustable, RequestPlan, RequestProblem

_SHORTEST_PIECE_KW = 1e-7
"""The slope of a shorter piece of a curve would be mostly rounding."""


class CostCurve(NamedTuple):
    """One step's least cost against the power shifted into it, as the corners of a convex line."""

    corners_kw: Floats
    costs: Floats

    def between(self, from_kw: float, to_kw: float) -> "CostCurve":
        """Return a part of the curve, without the corners that would leave a very short piece."""
        inner_kw = self.corners_kw[(self.corners_kw > from_kw) & (self.corners_kw < to_kw - _SHORTEST_PIECE_KW)]
        inner_kw = inner_kw[np.diff(inner_kw, prepend=from_kw) > _SHORTEST_PIECE_KW]
        corners_kw = np.concatenate([[from_kw], inner_kw, [to_kw]])
        return CostCurve(corners_kw, np.interp(corners_kw, self.corners_kw, self.costs))


class StartOptions:
    """Every start of every shiftable appliance, numbered appliance by appliance and from the earliest start."""

    def __init__(self, problem: RequestProblem) -> None:
        machines = problem.shiftable
        earliest_step = np.array([machine.earliest_step for machine in machines], int)
        latest_step = np.array([machine.latest_step for machine in machines], int)
        usual_step = np.array([machine.start_step for machine in machines], int)

        # By appliance: its profile, how many options it has, the first of them, and the one that it would take anyway.
        self.profiles_kw = [machine.profile_kw for machine in machines]
        self.counts = latest_step - earliest_step + 1
        self.first = firsts(self.counts)
        self.usual = self.first + usual_step - earliest_step

        # By option: its appliance, its start, what its owner is paid, and a sparse row of its power in each step.
        self.appliance = np.arange(len(machines)).repeat(self.counts)
        self.start_step = _count_up(self.counts) + earliest_step[self.appliance]
        self.payment = np.array([machine.payment for machine in machines], float)[self.appliance]
        self.payment[self.usual] = 0
        self.power_kw = self._power_by_step_kw(problem.steps)

        self.usual_kw = self.total_kw(self.usual)
        self.most_shifted_kw = sum(float(np.ptp(np.append(profile, 0))) for profile in self.profiles_kw)
        """No choice moves more than this into or out of a step."""

    @property
    def appliance_count(self) -> int:
        return len(self.counts)

    def total_kw(self, choice: Ints) -> Floats:
        return np.asarray(self.power_kw[choice].sum(axis=0), float)

    def shifted_kw(self, choice: Ints) -> Floats:
        """Return the power of these options in each step, less the usual power of all shiftable appliances."""
        return self.total_kw(choice) - self.usual_kw

    def _power_by_step_kw(self, steps: int) -> sparse.csr_array:
        profile_lengths = np.array([len(profile) for profile in self.profiles_kw], int)
        run_lengths = profile_lengths[self.appliance]
        # One entry for each step of the run of each option.
        offsets = _count_up(run_lengths)
        profile_firsts = firsts(profile_lengths)[self.appliance].repeat(run_lengths)
        values_kw = _joined(self.profiles_kw)[profile_firsts + offsets]
        columns = self.start_step.repeat(run_lengths) + offsets
        row_edges = np.append(0, run_lengths.cumsum())
        return sparse.csr_array((values_kw, columns, row_edges), shape=(len(run_lengths), steps))


class Adjustments:
    """The intensities that can be adjusted: each array has an element for each step of each adjustable appliance."""

    def __init__(self, loads: Sequence[Adjustable]) -> None:
        self._lengths = np.array([len(load.intensity) for load in loads], int)
        self.step = np.array([load.start_step for load in loads], int).repeat(self._lengths) + _count_up(self._lengths)
        self.usual = _joined([load.intensity for load in loads])
        self.lowest = self._for_each_step([load.min_intensity for load in loads])
        self.highest = self._for_each_step([load.max_intensity for load in loads])
        self.max_kw = self._for_each_step([load.max_kw for load in loads])
        self.payment_per_kwh = self._for_each_step([load.payment_per_kwh for load in loads])

    def by_appliance(self, values: Floats) -> list[Floats]:
        return np.split(values, self._lengths.cumsum())[:-1]

    def _for_each_step(self, by_appliance: list[float]) -> Floats:
        return np.array(by_appliance, float).repeat(self._lengths)


class CostModel:
    """Gives the least cost of any choice of starts, and the whole plan that has that cost."""

    def __init__(self, problem: RequestProblem) -> None:
        self.problem = problem
        self.options = StartOptions(problem)
        self.adjustments = adjustments = Adjustments(problem.adjustable)
        self._headroom_up_kw = (adjustments.highest - adjustments.usual) * adjustments.max_kw
        self._headroom_down_kw = (adjustments.usual - adjustments.lowest) * adjustments.max_kw
        self.cost_scale = _cost_scale(problem)
        """A typical cost in this problem. The solvers count in it, so that the currency does not matter."""
        self.is_limited = np.isin(np.arange(problem.steps), problem.limited_steps)
        prohibitive_per_kwh = _prohibitive_penalty_per_kwh(problem, self.cost_scale)
        self.penalty_per_kwh = np.where(self.is_limited, prohibitive_per_kwh, problem.penalty_per_kwh)
        self._merit_orders = _merit_orders(self.penalty_per_kwh, adjustments)

        edge_kw = self.options.most_shifted_kw + 1
        self.curves = [self._curve(step, edge_kw) for step in range(problem.steps)]
        # Laid end to end on one axis, all the curves can be read by one interpolation. Each is two edges wide.
        self.origin_kw = 3 * edge_kw * np.arange(problem.steps)
        self._axis_kw = _joined(
            [curve.corners_kw + origin_kw for curve, origin_kw in zip(self.curves, self.origin_kw, strict=True)]
        )
        self._axis_cost = _joined([curve.costs for curve in self.curves])

    def cost_at(self, position_kw: Floats) -> Floats:
        """Read the curves at these positions. A position is a step's `origin_kw` plus the power shifted into it."""
        return np.asarray(np.interp(position_kw, self._axis_kw, self._axis_cost))

    def cost(self, choice: Ints) -> float:
        paid_for_starts = self.options.payment[choice].sum()
        cost_of_steps = self.cost_at(self.origin_kw + self.options.shifted_kw(choice)).sum()
        return float(paid_for_starts + cost_of_steps)

    def allowed_shift_kw(self, step: int) -> tuple[float, float]:
        """Return the least and the most power that may be shifted into a step, with every adjustment to offset it."""
        if not self.is_limited[step]:
            return -math.inf, math.inf
        order = self._merit_orders[step]
        return (
            float(self.problem.lowest_kw[step] - self._headroom_up_kw[order].sum()),
            float(self.problem.highest_kw[step] + self._headroom_down_kw[order].sum()),
        )

    def plan(self, choice: Ints, bound: float) -> RequestPlan:
        """Return the cheapest plan with these starts."""
        intensity = self.adjustments.by_appliance(self.cheapest_intensity(choice))
        return RequestPlan(self.options.start_step[choice], intensity, self.cost(choice), bound)

    def cheapest_intensity(self, choice: Ints) -> Floats:
        """Return the intensities that go with these starts: the cheapest adjustments towards each step's request."""
        adjustments = self.adjustments
        shifted_kw = self.options.shifted_kw(choice)
        needed_by_step_kw = shifted_kw.clip(self.problem.lowest_kw, self.problem.highest_kw) - shifted_kw
        intensity = adjustments.usual.copy()
        for order, needed_kw in zip(self._merit_orders, needed_by_step_kw, strict=True):
            headroom_kw = self._headroom_up_kw if needed_kw > 0 else self._headroom_down_kw
            change_kw = np.sign(needed_kw) * first_come(headroom_kw[order], abs(needed_kw))
            intensity[order] += change_kw / adjustments.max_kw[order]
        return intensity.clip(adjustments.lowest, adjustments.highest)

    def _curve(self, step: int, edge_kw: float) -> CostCurve:
        """Return a step's curve from -`edge_kw` to `edge_kw`.

        It is zero over the requested range. Outwards from each end, it has a piece for each adjustment in merit order,
        and then one for the penalty.
        """
        problem = self.problem
        order = self._merit_orders[step]
        # An end of the range that nothing can reach is brought in, as an infinite one would spoil the arithmetic.
        lowest_kw = max(problem.lowest_kw[step], min(-edge_kw, problem.highest_kw[step]))
        highest_kw = min(problem.highest_kw[step], max(edge_kw, problem.lowest_kw[step]))
        slopes = problem.step_h * np.append(self.adjustments.payment_per_kwh[order], self.penalty_per_kwh[step])

        def outwards(end_kw: float, headroom_kw: Floats) -> tuple[Floats, Floats]:
            """Return each corner's distance from this end of the range, and its cost."""
            widths_kw = np.append(headroom_kw[order], edge_kw + abs(end_kw))
            return np.append(0, widths_kw.cumsum()), np.append(0, (widths_kw * slopes).cumsum())

        below_kw, costs_below = outwards(lowest_kw, self._headroom_up_kw)
        above_kw, costs_above = outwards(highest_kw, self._headroom_down_kw)
        corners_kw = _joined([lowest_kw - below_kw[::-1], highest_kw + above_kw])
        costs = _joined([costs_below[::-1], costs_above])
        return CostCurve(corners_kw, costs).between(-edge_kw, edge_kw)


def firsts(sizes: Ints) -> Ints:
    """Return where each group begins, if groups of these sizes are laid end to end: [2, 3, 1] gives [0, 2, 5]."""
    return np.asarray(sizes.cumsum() - sizes)


def _merit_orders(penalty_per_kwh: Floats, adjustments: Adjustments) -> list[Ints]:
    """Return, for each step, its adjustments that cost less than the penalty, cheapest first."""
    worthwhile = np.flatnonzero(adjustments.payment_per_kwh < penalty_per_kwh[adjustments.step])
    ranked = worthwhile[np.lexsort((adjustments.payment_per_kwh[worthwhile], adjustments.step[worthwhile]))]
    return np.split(ranked, adjustments.step[ranked].searchsorted(np.arange(1, len(penalty_per_kwh))))


def _prohibitive_penalty_per_kwh(problem: RequestProblem, cost_scale: float) -> float:
    """Return a penalty at which passing a limit by its tolerance costs more than the plan that changes nothing."""
    requested_kw = abs(np.zeros(problem.steps).clip(problem.lowest_kw, problem.highest_kw))
    cost_of_no_change = problem.step_h * float(problem.penalty_per_kwh @ requested_kw)
    return (cost_of_no_change + cost_scale) / (LIMIT_TOLERANCE_KW * problem.step_h)


def _cost_scale(problem: RequestProblem) -> float:
    """Return the mean penalty on a typical shiftable appliance's peak for one step, or 1 if there is none."""
    if not problem.shiftable:
        return 1.0
    peaks_kw = [float(np.abs(machine.profile_kw).max()) for machine in problem.shiftable]
    penalty = float(np.mean(peaks_kw) * problem.penalty_per_kwh.mean()) * problem.step_h
    return penalty or 1.0


def _count_up(sizes: Ints) -> Ints:
    """Number the members of each group from 0: sizes of [2, 3] give [0, 1, 0, 1, 2]."""
    return np.asarray(np.arange(sizes.sum()) - firsts(sizes).repeat(sizes))


def _joined(parts: Sequence[Floats]) -> Floats:
    """Concatenate any number of arrays, even none."""
    return np.concatenate([np.zeros(0), *parts])
