"""The problem as arrays. Only the starts are hard to choose: given them, each step is settled in merit order."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from bspcore.arrays import Floats, Ints, first_come
from dayahead.request.problem import Adjustable, Plan, Problem


class Options:
    """Every start of every shiftable appliance, numbered appliance by appliance. A choice has one for each."""

    def __init__(self, problem: Problem) -> None:
        machines = problem.shiftable
        self.profiles_kw = [machine.profile_kw for machine in machines]
        earliest = np.array([machine.earliest_step for machine in machines], int)
        self.counts = np.array([machine.latest_step for machine in machines], int) - earliest + 1
        self.first = self.counts.cumsum() - self.counts
        self.owner = np.arange(len(machines)).repeat(self.counts)
        self.start_step = _count_up(self.counts) + earliest[self.owner]
        self.usual = self.first + np.array([machine.start_step for machine in machines], int) - earliest
        self.payment = np.array([machine.payment for machine in machines], float)[self.owner]
        self.payment[self.usual] = 0
        lengths = np.array([len(profile) for profile in self.profiles_kw], int)
        sizes = lengths[self.owner]
        offsets = _count_up(sizes)
        values = _joined(self.profiles_kw)[(lengths.cumsum() - lengths)[self.owner].repeat(sizes) + offsets]
        self.power_kw = sparse.csr_array(
            (values, self.start_step.repeat(sizes) + offsets, np.append(0, sizes.cumsum())),
            shape=(len(sizes), problem.steps),
        )
        self.usual_kw = self.total_kw(self.usual)
        self.reach_kw = sum(float(np.ptp(np.append(profile, 0))) for profile in self.profiles_kw)

    def total_kw(self, choice: Ints) -> Floats:
        return np.asarray(self.power_kw[choice].sum(axis=0), float)

    def shifted_kw(self, choice: Ints) -> Floats:
        return self.total_kw(choice) - self.usual_kw


class Slots:
    """Every step of every adjustable appliance."""

    def __init__(self, loads: Sequence[Adjustable]) -> None:
        self._lengths = np.array([len(load.intensity) for load in loads], int)
        self.usual = _joined([load.intensity for load in loads])
        self.step = np.array([load.start_step for load in loads], int).repeat(self._lengths) + _count_up(self._lengths)
        self.max_kw, self.lowest, self.highest, self.payment_per_kwh = (
            np.array([getattr(load, name) for load in loads], float).repeat(self._lengths)
            for name in ("max_kw", "min_intensity", "max_intensity", "payment_per_kwh")
        )

    def by_appliance(self, values: Floats) -> list[Floats]:
        return np.split(values, self._lengths.cumsum())[:-1]


class Model:
    """`curves` has each step's least cost against the power shifted into it: the corners of a convex line."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.options = Options(problem)
        self.slots = slots = Slots(problem.adjustable)
        self._room_up_kw = (slots.highest - slots.usual) * slots.max_kw
        self._room_down_kw = (slots.usual - slots.lowest) * slots.max_kw
        worthwhile = np.flatnonzero(slots.payment_per_kwh < problem.penalty_per_kwh[slots.step])
        ranked = worthwhile[np.lexsort((slots.payment_per_kwh[worthwhile], slots.step[worthwhile]))]
        self._merit_orders = np.split(ranked, slots.step[ranked].searchsorted(np.arange(1, problem.steps)))
        edge_kw = self.options.reach_kw + 1
        self.curves = [self._curve(step, edge_kw) for step in range(problem.steps)]
        peaks_kw = [float(np.abs(profile).max()) for profile in self.options.profiles_kw] or [0.0]
        at_stake = float(np.mean(peaks_kw) * problem.penalty_per_kwh.mean()) * problem.step_h
        self.unit = at_stake or 1.0
        """The penalty on a typical appliance's peak for one step: a scale for money, whatever the currency."""
        # Laid end to end on one axis, all the curves can be read by one interpolation.
        self.origin_kw = 3 * edge_kw * np.arange(problem.steps)
        self._axis_kw = _joined([kw + origin for (kw, _), origin in zip(self.curves, self.origin_kw, strict=True)])
        self._axis_cost = _joined([cost for _, cost in self.curves])

    def cost_at(self, position_kw: Floats) -> Floats:
        """A position is a step's `origin_kw` plus the power shifted into it."""
        return np.asarray(np.interp(position_kw, self._axis_kw, self._axis_cost))

    def cost(self, choice: Ints) -> float:
        options = self.options
        return float(options.payment[choice].sum() + self.cost_at(self.origin_kw + options.shifted_kw(choice)).sum())

    def plan(self, choice: Ints, bound: float) -> Plan:
        shifted_kw = self.options.shifted_kw(choice)
        wanted_kw = shifted_kw.clip(self.problem.lowest_kw, self.problem.highest_kw) - shifted_kw
        intensity = self.slots.usual.copy()
        for order, power_kw in zip(self._merit_orders, wanted_kw, strict=True):
            room_kw = self._room_up_kw if power_kw > 0 else self._room_down_kw
            intensity[order] += np.sign(power_kw) * first_come(room_kw[order], abs(power_kw)) / self.slots.max_kw[order]
        intensity = intensity.clip(self.slots.lowest, self.slots.highest)
        return Plan(self.options.start_step[choice], self.slots.by_appliance(intensity), self.cost(choice), bound)

    def _curve(self, step: int, edge_kw: float) -> tuple[Floats, Floats]:
        problem, order = self.problem, self._merit_orders[step]
        # An end of the range that nothing can reach is brought in, as an infinite one would spoil the arithmetic.
        lowest_kw, highest_kw = problem.lowest_kw[step], problem.highest_kw[step]
        lowest_kw, highest_kw = max(lowest_kw, min(-edge_kw, highest_kw)), min(highest_kw, max(edge_kw, lowest_kw))
        prices = problem.step_h * np.append(self.slots.payment_per_kwh[order], problem.penalty_per_kwh[step])
        corners_kw, costs = [], []
        for sign, from_kw, room_kw in ((-1, lowest_kw, self._room_up_kw), (1, highest_kw, self._room_down_kw)):
            widths_kw = np.append(room_kw[order], edge_kw + abs(from_kw))
            corners_kw.append((from_kw + sign * np.append(0, widths_kw.cumsum()))[::sign])
            costs.append(np.append(0, (widths_kw * prices).cumsum())[::sign])
        return cut(_joined(corners_kw), _joined(costs), -edge_kw, edge_kw)


def cut(corners_kw: Floats, costs: Floats, from_kw: float, to_kw: float) -> tuple[Floats, Floats]:
    """Return a part of a curve, without pieces so short that their slope would be mostly rounding."""
    shortest_kw = 1e-7
    inner_kw = corners_kw[(corners_kw > from_kw) & (corners_kw < to_kw - shortest_kw)]
    kept_kw = np.concatenate([[from_kw], inner_kw[np.diff(inner_kw, prepend=from_kw) > shortest_kw], [to_kw]])
    return kept_kw, np.interp(kept_kw, corners_kw, costs)


def _count_up(sizes: Ints) -> Ints:
    """[2, 3] gives [0, 1, 0, 1, 2]."""
    return np.asarray(np.arange(sizes.sum()) - (sizes.cumsum() - sizes).repeat(sizes))


def _joined(parts: Sequence[Floats]) -> Floats:
    return np.concatenate([np.zeros(0), *parts])
