"""The paper's evolutionary searches, for comparison. A row of genes holds every start, then every intensity."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import gammaincinv

from bspcore.arrays import Bools, Floats, Ints
from bspcore.clock import stopwatch_s
from dayahead.request.model import Model
from dayahead.request.problem import Plan, Problem
from dayahead.request.relaxation import relax

_POPULATION = 20
_SCALE, _CROSSOVER = 0.9, 0.5
_SHARE_FOR_BOUND = 0.1


class _Search:
    """Prices rows of genes, remembers the best, and keeps the time. Genes run from 0 to 1 across their range."""

    def __init__(self, model: Model, deadline_s: float, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self._model, self._deadline_s = model, deadline_s
        options, slots = model.options, model.slots
        self._shiftable, self._range = len(options.first), slots.highest - slots.lowest
        self._slot_kw = sparse.csr_array(
            (slots.max_kw, (slots.step, np.arange(len(slots.step)))), shape=(model.problem.steps, len(slots.step))
        )
        usual = (slots.usual - slots.lowest) / np.where(self._range > 0, self._range, 1)
        self.best: Floats = np.concatenate([(options.usual - options.first + 0.5) / options.counts, usual])
        self.least = np.inf
        self.shape = (_POPULATION, len(self.best))
        self.price(self.best[None])

    def generations(self) -> Iterator[float]:
        """Yield the share of the time that has passed."""
        began_s = stopwatch_s()
        while (now_s := stopwatch_s()) < self._deadline_s:
            yield (now_s - began_s) / (self._deadline_s - began_s)

    def population(self) -> tuple[Floats, Floats]:
        """Random plans and the one that changes nothing, with their costs."""
        genes = np.vstack([self.best, self.rng.random(self.shape)[1:]])
        return genes, self.price(genes)

    def decode(self, genes: Floats) -> tuple[Ints, Floats]:
        options = self._model.options
        places = np.minimum((genes[..., : self._shiftable] * options.counts).astype(int), options.counts - 1)
        return options.first + places, self._model.slots.lowest + genes[..., self._shiftable :] * self._range

    def price(self, genes: Floats) -> Floats:
        problem, options, slots = self._model.problem, self._model.options, self._model.slots
        choices, intensity = self.decode(genes)
        change = intensity - slots.usual
        taken = sparse.csr_array(
            (np.ones(choices.size), choices.ravel(), self._shiftable * np.arange(len(genes) + 1)),
            shape=(len(genes), len(options.owner)),
        )
        power_kw = (taken @ options.power_kw).toarray() - options.usual_kw + (self._slot_kw @ change.T).T
        missed_kw = np.abs(power_kw - power_kw.clip(problem.lowest_kw, problem.highest_kw))
        per_h = np.abs(change) @ (slots.max_kw * slots.payment_per_kwh) + missed_kw @ problem.penalty_per_kwh
        costs: Floats = options.payment[choices].sum(axis=1) + problem.step_h * per_h
        if costs.min() < self.least:
            self.best, self.least = genes[costs.argmin()].copy(), float(costs.min())
        return costs

    def others(self, genes: Floats, count: int) -> Floats:
        """For each row, `count` different other rows."""
        lots = self.rng.random((_POPULATION, _POPULATION)) + np.eye(_POPULATION)
        return genes[lots.argsort(axis=0)[:count]]

    def select(self, genes: Floats, costs: Floats, mutants: Floats, crossover: Floats | float) -> Bools:
        """Cross each row with its mutant, keep the better in place, and return which trials won."""
        crossed = self.rng.random(self.shape) < crossover
        crossed[np.arange(_POPULATION), self.rng.integers(self.shape[1], size=_POPULATION)] = True
        trials = np.where(crossed, mutants, genes).clip(0, 1)
        trial_costs = self.price(trials)
        won = trial_costs <= costs
        genes[won], costs[won] = trials[won], trial_costs[won]
        return won


def _differential_evolution(search: _Search, to_best: bool) -> None:
    genes, costs = search.population()
    for _ in search.generations():
        first, second, third = search.others(genes, 3)
        base = genes + _SCALE * (search.best - genes) if to_best else third
        search.select(genes, costs, base + _SCALE * (first - second), _CROSSOVER)


def _hyde(search: _Search, decays: bool) -> None:
    genes, costs = search.population()
    settings = np.tile([_SCALE, _SCALE, _SCALE, _CROSSOVER], (_POPULATION, 1))
    for progress in search.generations():
        # As in jDE, a row tries new settings one time in ten, and keeps them if its trial wins.
        fresh = search.rng.uniform([0.1, 0.1, 0.1, 0], 1, settings.shape)
        tried = np.where(search.rng.random(settings.shape) < 0.1, fresh, settings)
        pull, spread, mean, crossover = tried.T[..., None]
        decay = np.exp(1 - 1 / (1 - progress) ** 2) if decays else 1.0
        target = search.best * search.rng.normal(mean, 1, search.shape)
        first, second = search.others(genes, 2)
        won = search.select(
            genes, costs, genes + decay * pull * (target - genes) + spread * (first - second), crossover
        )
        settings[won] = tried[won]


def _particle_swarm(search: _Search) -> None:
    genes, own_costs = search.population()
    own_best, velocity = genes.copy(), np.zeros(search.shape)
    for progress in search.generations():
        own, social = 1.5 * search.rng.random((2, *search.shape))
        velocity = (0.9 - 0.5 * progress) * velocity + own * (own_best - genes) + social * (search.best - genes)
        velocity = velocity.clip(-0.5, 0.5)
        genes = (genes + velocity).clip(0, 1)
        costs = search.price(genes)
        won = costs < own_costs
        own_best[won], own_costs[won] = genes[won], costs[won]


def _vortex(search: _Search) -> None:
    for progress in search.generations():
        radius = 0.5 * gammaincinv(1 - progress, 0.1) / 0.1
        search.price(search.rng.normal(search.best, radius, search.shape).clip(0, 1))


SEARCHES: dict[str, Callable[[_Search], None]] = {
    "de-rand": partial(_differential_evolution, to_best=False),
    "de-best": partial(_differential_evolution, to_best=True),
    "hyde": partial(_hyde, decays=False),
    "hyde-df": partial(_hyde, decays=True),
    "pso": _particle_swarm,
    "vortex": _vortex,
}


def solve_by_search(problem: Problem, method: str, time_limit_s: float, seed: int = 1) -> Plan:
    """A search proves nothing, so the bound is the relaxation's."""
    began_s = stopwatch_s()
    model = Model(problem)
    bound = relax(model, began_s + _SHARE_FOR_BOUND * time_limit_s).bound
    search = _Search(model, began_s + time_limit_s, seed)
    SEARCHES[method](search)
    choice, intensity = search.decode(search.best)
    return Plan(model.options.start_step[choice], model.slots.by_appliance(intensity), search.least, bound)
