"""Finds good starts quickly, by letting one appliance at a time pick its start anew, in several plans at once."""

import numpy as np

from bspcore.arrays import Floats, Ints
from bspcore.clock import stopwatch_s
from dayahead.request.model import CostModel

_POPULATION = 24
_HOTTEST_PER_PAYMENT = 0.6
"""The first temperature, as a share of the median payment for a move."""
_HOTTEST_RANGE = (0.3, 3)
"""The limits of the first temperature, in the model's cost scale."""
_COLDEST = 0.03
"""The last temperature, in the model's cost scale."""
_LEAST_GAIN = 1e-12
"""A plan that is cheaper by less than this differs only by rounding."""
_SHORTEST_S = 1e-9
"""Stands in for the time available when there is none, so that nothing is divided by zero."""


def descend(model: CostModel, choice: Ints, deadline_s: float) -> Ints:
    """Give each appliance in turn its best start, once, for as long as there is time."""
    plans = _Population(model, choice, size=1)
    for appliance, (first, count) in enumerate(zip(model.options.first, model.options.counts, strict=True)):
        if stopwatch_s() > deadline_s:
            break
        plans.move(appliance, np.arange(first, first + count), noise=0.0)
    return plans.best()


def anneal(
    model: CostModel, choice: Ints, allowed: Ints, sweeps: int, deadline_s: float, rng: np.random.Generator
) -> Ints:
    """Return the best choice that population annealing meets, starting from `choice`, among the sorted `allowed`.

    In each sweep every appliance that has allowed options draws one, with a probability in proportion to
    exp(-cost / temperature). The temperature falls geometrically over `sweeps`, or faster if time is short.
    """
    appliances, first_allowed = np.unique(model.options.appliance[allowed], return_index=True)
    moves = list(zip(appliances.tolist(), np.split(allowed, first_allowed)[1:], strict=True))
    plans = _Population(model, choice, _POPULATION)
    best = choice
    best_cost = model.cost(choice)
    began_s = stopwatch_s()
    available_s = max(deadline_s - began_s, _SHORTEST_S)
    hottest = _first_temperature(model)
    coldest = _COLDEST * model.cost_scale
    temperature = hottest
    for sweep in range(sweeps):
        progress = max(sweep / sweeps, (stopwatch_s() - began_s) / available_s)
        if progress >= 1:
            break
        previous_temperature = temperature
        temperature = hottest * (coldest / hottest) ** progress
        plans.resample(1 / temperature - 1 / previous_temperature, rng)
        for appliance, candidates in moves:
            # Taking the least of the costs less Gumbel noise is a draw with those probabilities.
            plans.move(appliance, candidates, temperature * rng.gumbel(size=(_POPULATION, len(candidates))))
            if plans.cost.min() < best_cost - _LEAST_GAIN:
                best = plans.best()
                best_cost = plans.cost.min()
    return best


def _first_temperature(model: CostModel) -> float:
    """Return one hot enough to pay for a second move before the first is undone, or two appliances could never swap."""
    payments = np.maximum.reduceat(model.options.payment, model.options.first)
    lowest, highest = (share * model.cost_scale for share in _HOTTEST_RANGE)
    return float(np.clip(_HOTTEST_PER_PAYMENT * np.median(payments), lowest, highest))


class _Population:
    """Several plans, a row for each, whose costs are kept up to date as their appliances move."""

    def __init__(self, model: CostModel, choice: Ints, size: int) -> None:
        self._model = model
        self._rows = np.arange(size)
        self._choices = np.tile(choice, (size, 1))
        self._position_kw = np.tile(model.origin_kw + model.options.shifted_kw(choice), (size, 1))
        """Where each plan stands on the curve of each step, as `CostModel.cost_at` takes it."""
        self.cost = np.full(size, model.cost(choice))

    def best(self) -> Ints:
        return np.array(self._choices[self.cost.argmin()])

    def resample(self, cooling: float, rng: np.random.Generator) -> None:
        """Let cheaper plans take the place of dearer ones, by systematic resampling.

        Each plan has the weight exp(-cost · cooling), where `cooling` is the rise in 1 / temperature.
        """
        weights = np.exp((self.cost.min() - self.cost) * cooling)
        evenly_spaced = (rng.random() + self._rows) / len(self._rows)
        survivors = (weights.cumsum() / weights.sum()).searchsorted(evenly_spaced)
        self._choices = self._choices[survivors]
        self._position_kw = self._position_kw[survivors]
        self.cost = self.cost[survivors]

    def move(self, appliance: int, candidates: Ints, noise: Floats | float) -> None:
        """In each plan, move an appliance to the candidate whose cost, less the noise, is least."""
        options = self._model.options
        cost_at = self._model.cost_at
        rows = self._rows
        profile_kw = options.profiles_kw[appliance]
        offsets = np.arange(len(profile_kw))

        # Take the appliance out of each plan.
        current = self._choices[:, appliance]
        current_run = rows[:, None], options.start_step[current, None] + offsets
        with_kw = self._position_kw[current_run]
        self._position_kw[current_run] = with_kw - profile_kw

        # With the plans on the last axis, neighbouring values lie on the same piece of a curve, which is faster.
        without_kw = self._position_kw.T
        cost_without = cost_at(without_kw)
        candidate_runs = options.start_step[candidates, None] + offsets
        added_by_step = cost_at(without_kw[candidate_runs] + profile_kw[:, None]) - cost_without[candidate_runs]
        added = added_by_step.sum(axis=1).T
        added += options.payment[candidates]
        removed = (cost_at(with_kw) - cost_without.T[current_run]).sum(axis=1) + options.payment[current]

        # Put it back, at the start that each plan picks.
        picked = (added - noise).argmin(axis=1)
        self.cost += added[rows, picked] - removed
        self._position_kw[rows[:, None], candidate_runs[picked]] += profile_kw
        self._choices[:, appliance] = candidates[picked]
