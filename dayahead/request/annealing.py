"""Good starts, quickly: one appliance at a time picks its start anew, in several plans at once."""

import numpy as np

from bspcore.arrays import Floats, Ints
from bspcore.clock import stopwatch_s
from dayahead.request.model import Model

_COPIES = 24


def descend(model: Model, choice: Ints, deadline_s: float) -> Ints:
    """Give each appliance in turn its best start, once."""
    plans = _Plans(model, choice, 1)
    for appliance, (first, count) in enumerate(zip(model.options.first, model.options.counts, strict=True)):
        if stopwatch_s() > deadline_s:
            break
        plans.move(appliance, np.arange(first, first + count), 0.0)
    return plans.best()


def anneal(model: Model, choice: Ints, allowed: Ints, sweeps: int, deadline_s: float, rng: np.random.Generator) -> Ints:
    """Return the best plan met. It cools over `sweeps`, or faster if time is short. `allowed` is sorted."""
    owners, firsts = np.unique(model.options.owner[allowed], return_index=True)
    groups = list(zip(owners.tolist(), np.split(allowed, firsts)[1:], strict=True))
    plans = _Plans(model, choice, _COPIES)
    best, least, began_s = choice, model.cost(choice), stopwatch_s()
    # Hot enough at first to pay for a second move before the first is undone, or two appliances could never swap.
    dearest = np.maximum.reduceat(model.options.payment, model.options.first)
    hottest = temperature = float(np.clip(0.6 * np.median(dearest), 0.3 * model.unit, 3 * model.unit))
    coldest = 0.03 * model.unit
    for sweep in range(sweeps):
        progress = max(sweep / sweeps, (stopwatch_s() - began_s) / max(deadline_s - began_s, 1e-9))
        if progress >= 1:
            break
        before, temperature = temperature, hottest * (coldest / hottest) ** progress
        # Population annealing: as it cools, cheaper plans take the place of dearer ones.
        weights = np.exp((plans.cost.min() - plans.cost) * (1 / temperature - 1 / before))
        plans.keep((weights.cumsum() / weights.sum()).searchsorted((rng.random() + np.arange(_COPIES)) / _COPIES))
        for appliance, options in groups:
            plans.move(appliance, options, temperature * rng.gumbel(size=(_COPIES, len(options))))
            if plans.cost.min() < least - 1e-12:
                best, least = plans.best(), plans.cost.min()
    return best


class _Plans:
    def __init__(self, model: Model, choice: Ints, count: int) -> None:
        self._model = model
        self._rows = np.arange(count)
        self._choices = np.tile(choice, (count, 1))
        self._position_kw = np.tile(model.origin_kw + model.options.shifted_kw(choice), (count, 1))
        self.cost = np.full(count, model.cost(choice))

    def best(self) -> Ints:
        return np.array(self._choices[self.cost.argmin()])

    def keep(self, rows: Ints) -> None:
        self._choices, self._position_kw, self.cost = self._choices[rows], self._position_kw[rows], self.cost[rows]

    def move(self, appliance: int, candidates: Ints, noise: Floats | float) -> None:
        options, cost_at, rows = self._model.options, self._model.cost_at, self._rows
        profile_kw = options.profiles_kw[appliance]
        offsets = np.arange(len(profile_kw))
        old = self._choices[:, appliance]
        running = rows[:, None], options.start_step[old, None] + offsets
        with_kw = self._position_kw[running]
        self._position_kw[running] = with_kw - profile_kw
        # With the plans on the last axis, neighbouring values lie on the same piece of a curve, which is faster.
        steps = options.start_step[candidates, None] + offsets
        without_kw = self._position_kw.T
        without = cost_at(without_kw)
        added = (cost_at(without_kw[steps] + profile_kw[:, None]) - without[steps]).sum(axis=1).T
        added += options.payment[candidates]
        picked = (added - noise).argmin(axis=1)
        removed = (cost_at(with_kw) - without.T[running]).sum(axis=1) + options.payment[old]
        self.cost += added[rows, picked] - removed
        self._position_kw[rows[:, None], steps[picked]] += profile_kw
        self._choices[:, appliance] = candidates[picked]
