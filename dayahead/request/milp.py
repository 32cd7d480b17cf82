"""The default method: a quick plan, a bound from the relaxation, annealing, then branch and bound on what is left."""

import math

import numpy as np

from bspcore.arrays import Floats, Ints
from bspcore.clock import stopwatch_s
from dayahead.program import Program
from dayahead.request.annealing import anneal, descend
from dayahead.request.model import Model, cut
from dayahead.request.problem import Plan, Problem
from dayahead.request.relaxation import Relaxation, relax

_GAP = 1e-4
_LARGE_GAP = 0.01
"""Enough for a problem with more starts than branch and bound can take."""
_MOST_STARTS = 3000
_MOST_PIECES = 60
_SWEEPS = 200
_FIRST_PLAN_S = 0.1
_LEAST_BRANCHING_S = 0.2


def solve_milp(problem: Problem, time_limit_s: float, seed: int = 1) -> Plan:
    deadline_s = stopwatch_s() + time_limit_s

    def after(share: float) -> float:
        now_s = stopwatch_s()
        return now_s + share * (deadline_s - now_s)

    model, rng = Model(problem), np.random.default_rng(seed)
    if not problem.shiftable:
        return model.plan(model.options.usual, model.cost(model.options.usual))
    choice = descend(model, model.options.usual, max(after(0.5), stopwatch_s() + _FIRST_PLAN_S))
    relaxation = relax(model, after(0.6))
    bound = relaxation.bound
    choice = min(choice, descend(model, _draw(model, relaxation.share, rng), after(0.5)), key=model.cost)
    for sweeps in (_SWEEPS // 10, _SWEEPS):
        allowed, beyond = _promising(model, relaxation, choice)
        if model.cost(choice) - bound <= (_GAP if beyond >= model.cost(choice) else _LARGE_GAP) * model.cost(choice):
            return model.plan(choice, bound)
        choice = anneal(model, choice, allowed, sweeps, after(0.6), rng)
    if deadline_s - stopwatch_s() > _LEAST_BRANCHING_S:
        allowed, beyond = _promising(model, relaxation, choice)
        gap = _GAP if beyond >= model.cost(choice) else _LARGE_GAP
        if model.cost(choice) - bound > gap * model.cost(choice):
            found, within = _branch(model, choice, allowed, gap, deadline_s)
            choice, bound = min(choice, found, key=model.cost), max(bound, min(within, beyond))
    return model.plan(choice, bound)


def _draw(model: Model, share: Floats, rng: np.random.Generator) -> Ints:
    """Round the relaxed plan at random, so that appliances that are alike spread out as their shares do."""
    options = model.options
    drawn = share.cumsum().searchsorted(np.arange(len(options.first)) + rng.random(len(options.first)))
    return np.asarray(drawn.clip(options.first, options.first + options.counts - 1))


def _promising(model: Model, relaxation: Relaxation, choice: Ints) -> tuple[Ints, float]:
    """Return the options of the appliances still worth moving, and a bound on every plan that takes any other."""
    others = np.setdiff1d(np.arange(len(relaxation.regret)), choice, assume_unique=True)
    ranked = others[relaxation.regret[others].argsort(kind="stable")]
    floors = relaxation.bound + relaxation.regret[ranked]
    count = min(int(floors.searchsorted(model.cost(choice))), _MOST_STARTS)
    allowed = np.union1d(ranked[:count], choice[model.options.owner[ranked[:count]]])
    return allowed, float(floors[count]) if count < len(floors) else math.inf


def _branch(model: Model, choice: Ints, allowed: Ints, gap: float, deadline_s: float) -> tuple[Ints, float]:
    """Return the best plan found among the allowed options, and a bound on all of those."""
    options, program = model.options, Program()
    owners, owner_row = np.unique(options.owner[allowed], return_inverse=True)
    fixed = np.delete(choice, owners)
    fixed_kw, constant = options.shifted_kw(fixed), float(options.payment[fixed].sum())
    # Money is in the model's unit, as the solver's tolerances are absolute.
    taken = program.columns(len(allowed), 0, 1, options.payment[allowed] / model.unit)
    program.add(program.rows(len(owners), 1, 1)[owner_row], taken, 1.0)
    power_kw = options.power_kw[allowed].tocoo()
    least_kw, most_kw = np.zeros((2, len(owners), model.problem.steps))
    np.minimum.at(least_kw, (owner_row[power_kw.row], power_kw.col), power_kw.data)
    np.maximum.at(most_kw, (owner_row[power_kw.row], power_kw.col), power_kw.data)
    from_kw, to_kw = fixed_kw + least_kw.sum(axis=0) - 0.5, fixed_kw + most_kw.sum(axis=0) + 0.5
    balances = []
    for step, curve in enumerate(model.curves):
        corners_kw, costs = _from_below(*cut(*curve, from_kw[step], to_kw[step]))
        widths_kw, lowest = np.diff(corners_kw), costs.argmin()
        left = np.arange(len(widths_kw)) < lowest
        pieces = program.columns(len(widths_kw), 0, widths_kw, np.abs(np.diff(costs)) / widths_kw / model.unit)
        level_kw = corners_kw[lowest] - fixed_kw[step]
        balances.append(program.rows(1, level_kw, level_kw, (pieces, np.where(left, 1.0, -1.0))))
        constant += costs[lowest]
    program.add(np.concatenate(balances)[power_kw.col], taken[power_kw.row], power_kw.data)
    program.columns(1, 1, 1, constant / model.unit)
    program.start_from(taken, np.isin(allowed, choice).astype(float))
    cost, bound = program.solve_integer(taken, gap, deadline_s - stopwatch_s())
    found = choice.copy()
    if cost < math.inf:
        picked = allowed[program.x[taken] > 0.5]
        found[options.owner[picked]] = picked
    # The plan it started from is feasible, so a claim that none is can only be a numerical failure.
    return found, bound * model.unit if bound < math.inf else -math.inf


def _from_below(corners_kw: Floats, costs: Floats) -> tuple[Floats, Floats]:
    """Return a curve of few pieces that is nowhere above the given one, so that bounds stay true."""
    if len(costs) <= _MOST_PIECES:
        return corners_kw, costs
    slopes = np.diff(costs) / np.diff(corners_kw)
    grades = np.round(_MOST_PIECES * slopes / (np.ptp(slopes) or 1.0))
    # The widest piece of each grade of slope is drawn out until it meets the next.
    ranked = np.lexsort((-np.diff(corners_kw), grades))
    kept = np.sort(ranked[np.unique(grades[ranked], return_index=True)[1]])
    slopes, levels = slopes[kept], costs[kept] - slopes[kept] * corners_kw[kept]
    meeting_kw = (-np.diff(levels) / np.diff(slopes)).clip(corners_kw[0], corners_kw[-1])
    new_kw = np.unique(np.concatenate([corners_kw[[0, -1]], meeting_kw]))
    return new_kw, (levels + slopes * new_kw[:, None]).max(axis=1)
