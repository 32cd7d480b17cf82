"""The paper's evolutionary searches (its section 4), for comparison with `milp`.

A plan is a row of genes: every start, then every intensity, as in (12) and (13). Here each gene runs from 0 to 1 across
its range. Unlike in the paper, one member starts as the plan that changes nothing, and a search runs for a given time
rather than for a number of generations. Under a hard limit, which random intensities would hardly ever meet, a step
takes its cheapest adjustments in place of its genes.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import gammaincinv

from bspcore.arrays import Bools, Floats, Ints
from bspcore.clock import stopwatch_s
from dayahead.request.model import CostModel
from dayahead.request.problem import RequestPlan, RequestProblem
from dayahead.request.relaxation import dual_bound

_SHARE_FOR_BOUND = 0.1
"""The share of the time limit that the lower bound may take."""

# The paper's settings, from its section 5.1: the size of the population, F and Cr.
_POPULATION = 20
_SCALE = 0.9
_CROSSOVER = 0.5

# The paper does not give the rest.
_HYDE_LOWEST_SCALE = 0.1
_HYDE_CHANCE_OF_CHANGE = 0.1
_SWARM_ACCELERATION = 1.5
_SWARM_FIRST_INERTIA = 0.9
_SWARM_INERTIA_FALL = 0.5
_SWARM_TOP_SPEED = 0.5
_VORTEX_RADIUS = 0.5
_VORTEX_QUANTILE = 0.1


class _Search:
    """What every search needs: it costs rows of genes, remembers the best, and keeps the time."""

    def __init__(self, model: CostModel, deadline_s: float, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self._model = model
        self._deadline_s = deadline_s
        options, adjustments = model.options, model.adjustments
        self._start_genes = options.appliance_count
        self._intensity_range = adjustments.highest - adjustments.lowest
        count = len(adjustments.step)
        self._kw_per_intensity = sparse.csr_array(
            (adjustments.max_kw, (adjustments.step, np.arange(count))), shape=(model.problem.steps, count)
        )
        self._is_searched = ~model.is_limited[adjustments.step]
        self.best = self._usual_genes()
        self.best_cost = np.inf
        self.shape = (_POPULATION, len(self.best))
        self.costs(self.best[None])

    def generations(self) -> Iterator[float]:
        """Yield the share of the time that has passed, until the deadline."""
        began_s = stopwatch_s()
        while (now_s := stopwatch_s()) < self._deadline_s:
            yield (now_s - began_s) / (self._deadline_s - began_s)

    def first_population(self) -> tuple[Floats, Floats]:
        """Return the plan that changes nothing and random ones, with their costs."""
        genes = np.vstack([self.best, self.rng.random(self.shape)[1:]])
        return genes, self.costs(genes)

    def decode(self, genes: Floats) -> tuple[Ints, Floats]:
        """Return the choice of starts and the intensities, of one row of genes or of each."""
        options = self._model.options
        start_genes = genes[..., : self._start_genes]
        intensity_genes = genes[..., self._start_genes :]
        steps_into_window = np.minimum((start_genes * options.counts).astype(int), options.counts - 1)
        intensity = self._model.adjustments.lowest + intensity_genes * self._intensity_range
        return options.first + steps_into_window, intensity

    def costs(self, genes: Floats) -> Floats:
        """Return the objective (11) of each row, and remember the best row so far."""
        model = self._model
        problem, options, adjustments = model.problem, model.options, model.adjustments
        choices, intensity = self.decode(genes)
        change = (intensity - adjustments.usual) * self._is_searched
        taken = sparse.csr_array(
            (np.ones(choices.size), choices.ravel(), self._start_genes * np.arange(len(genes) + 1)),
            shape=(len(genes), len(options.appliance)),
        )
        shifted_kw = (taken @ options.power_kw).toarray() - options.usual_kw
        delivered_kw = shifted_kw + (self._kw_per_intensity @ change.T).T
        missed_kw = np.abs(delivered_kw - delivered_kw.clip(problem.lowest_kw, problem.highest_kw))
        paid_per_h = np.abs(change) @ (adjustments.max_kw * adjustments.payment_per_kwh)
        penalty_per_h = missed_kw @ np.where(model.is_limited, 0, problem.penalty_per_kwh)
        costs: Floats = options.payment[choices].sum(axis=1) + problem.step_h * (paid_per_h + penalty_per_h)
        costs += model.cost_at((model.origin_kw + shifted_kw)[:, model.is_limited]).sum(axis=1)
        if costs.min() < self.best_cost:
            self.best = genes[costs.argmin()].copy()
            self.best_cost = float(costs.min())
        return costs

    def best_plan(self, bound: float) -> RequestPlan:
        model = self._model
        choice, searched = self.decode(self.best)
        intensity = np.where(self._is_searched, searched, model.cheapest_intensity(choice))
        start_step = model.options.start_step[choice]
        return RequestPlan(start_step, model.adjustments.by_appliance(intensity), self.best_cost, bound)

    def random_others(self, genes: Floats, count: int) -> Floats:
        """Return `count` arrays like `genes`, in which each row gives way to a different other row."""
        ranks = self.rng.random((_POPULATION, _POPULATION)) + np.eye(_POPULATION)  # The row itself ranks last.
        return genes[ranks.argsort(axis=0)[:count]]

    def cross_and_select(self, genes: Floats, costs: Floats, mutants: Floats, crossover: Floats | float) -> Bools:
        """Cross each row with its mutant by (14), keep the better in place, and return which trials won."""
        from_mutant = self.rng.random(self.shape) < crossover
        from_mutant[np.arange(_POPULATION), self.rng.integers(self.shape[1], size=_POPULATION)] = True  # At least one.
        trials = np.where(from_mutant, mutants, genes).clip(0, 1)
        trial_costs = self.costs(trials)
        won = trial_costs <= costs
        genes[won] = trials[won]
        costs[won] = trial_costs[won]
        return won

    def _usual_genes(self) -> Floats:
        """Return the plan that changes nothing. Each start's gene is in the middle of the range that decodes to it."""
        options, adjustments = self._model.options, self._model.adjustments
        starts = (options.usual - options.first + 0.5) / options.counts
        nonzero_range = np.where(self._intensity_range > 0, self._intensity_range, 1)
        intensities = (adjustments.usual - adjustments.lowest) / nonzero_range
        return np.concatenate([starts, intensities])


def _differential_evolution(search: _Search, *, to_best: bool) -> None:
    """Run differential evolution, in which the mutant of a row x comes from three other rows r1, r2 and r3.

    DE/rand/1, given with (14):   r3 + F (r1 - r2)
    current-to-best:              x + F (best - x) + F (r1 - r2)
    """
    genes, costs = search.first_population()
    for _ in search.generations():
        first, second, third = search.random_others(genes, 3)
        base = genes + _SCALE * (search.best - genes) if to_best else third
        search.cross_and_select(genes, costs, base + _SCALE * (first - second), _CROSSOVER)


def _hyde(search: _Search, *, decays: bool) -> None:
    """Run hybrid-adaptive differential evolution (HyDE), in which each row has its own F1, F2, F3 and Cr.

    The mutant of a row x, with two other rows r1 and r2, and ε drawn from N(F3, 1), is by (15):

        x + decay · F1 (ε best - x) + F2 (r1 - r2)

    The decay is 1, or for HyDE-DF falls from 1 to 0 as exp(1 - 1 / (1 - progress)²). The paper does not print it.
    """
    genes, costs = search.first_population()
    settings = np.tile([_SCALE, _SCALE, _SCALE, _CROSSOVER], (_POPULATION, 1))
    lowest_settings = [_HYDE_LOWEST_SCALE, _HYDE_LOWEST_SCALE, _HYDE_LOWEST_SCALE, 0]
    for progress in search.generations():
        # As in jDE, a row now and then tries a new setting, and keeps it if its trial wins.
        fresh = search.rng.uniform(lowest_settings, 1, settings.shape)
        tried = np.where(search.rng.random(settings.shape) < _HYDE_CHANCE_OF_CHANGE, fresh, settings)
        f1, f2, f3, crossover = tried.T[..., None]
        decay = np.exp(1 - 1 / (1 - progress) ** 2) if decays else 1.0
        perturbed_best = search.best * search.rng.normal(f3, 1, search.shape)
        first, second = search.random_others(genes, 2)
        mutants = genes + decay * f1 * (perturbed_best - genes) + f2 * (first - second)
        won = search.cross_and_select(genes, costs, mutants, crossover)
        settings[won] = tried[won]


def _particle_swarm(search: _Search) -> None:
    """Run the plain particle swarm, with falling inertia, where the paper has an improved one.

    With pulls a and b drawn anew for each gene, a particle at x moves by:

        velocity = inertia · velocity + a (its own best - x) + b (the swarm's best - x)
    """
    genes, own_best_costs = search.first_population()
    own_best = genes.copy()
    velocity = np.zeros(search.shape)
    for progress in search.generations():
        inertia = _SWARM_FIRST_INERTIA - _SWARM_INERTIA_FALL * progress
        own_pull, swarm_pull = _SWARM_ACCELERATION * search.rng.random((2, *search.shape))
        velocity = inertia * velocity + own_pull * (own_best - genes) + swarm_pull * (search.best - genes)
        velocity = velocity.clip(-_SWARM_TOP_SPEED, _SWARM_TOP_SPEED)
        genes = (genes + velocity).clip(0, 1)
        costs = search.costs(genes)
        improved = costs < own_best_costs
        own_best[improved] = genes[improved]
        own_best_costs[improved] = costs[improved]


def _vortex(search: _Search) -> None:
    """Run vortex search: Gaussian draws around the best plan, in a radius that shrinks to zero as time passes."""
    for progress in search.generations():
        radius = _VORTEX_RADIUS * gammaincinv(1 - progress, _VORTEX_QUANTILE) / _VORTEX_QUANTILE
        search.costs(search.rng.normal(search.best, radius, search.shape).clip(0, 1))


SEARCHES: dict[str, Callable[[_Search], None]] = {
    "de-rand": partial(_differential_evolution, to_best=False),
    "de-best": partial(_differential_evolution, to_best=True),
    "hyde": partial(_hyde, decays=False),
    "hyde-df": partial(_hyde, decays=True),
    "pso": _particle_swarm,
    "vortex": _vortex,
}


def solve_by_search(problem: RequestProblem, method: str, time_limit_s: float, seed: int = 1) -> RequestPlan:
    """Return the best plan that one of `SEARCHES` finds. A search proves nothing, so the bound is the relaxation's."""
    began_s = stopwatch_s()
    model = CostModel(problem)
    bound = dual_bound(model, began_s + _SHARE_FOR_BOUND * time_limit_s).bound
    search = _Search(model, began_s + time_limit_s, seed)
    SEARCHES[method](search)
    return search.best_plan(bound)
