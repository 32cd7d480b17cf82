"""The default method, which solves the problem as a mixed-integer linear programme. The paper only searches.

1. Each appliance in turn takes its best start.
2. The relaxation gives a bound, a second plan by rounding, and the starts that cannot be in a better plan.
3. Annealing moves appliances among the remaining starts, briefly and then at length.
4. Branch and bound finishes on those starts.

It stops as soon as the plan is close enough to the bound, and returns the best plan and bound so far if time runs out.
"""

import math
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats, Ints
from bspcore.clock import stopwatch_s
from dayahead.program import Program
from dayahead.request.annealing import anneal, descend
from dayahead.request.model import CostCurve, CostModel
from dayahead.request.problem import RequestPlan, RequestProblem
from dayahead.request.relaxation import DualBound, dual_bound

_GAP = 1e-4
"""The share of the cost by which it may exceed the bound when the solve stops."""
_LARGE_GAP = 0.01
"""The same, for a problem with more starts than branch and bound can take."""
_MOST_STARTS = 3000
"""How many new starts annealing and branch and bound are given."""
_MOST_PIECES = 60
"""A curve with more corners than this is simplified, to about as many, for branch and bound."""
_SWEEPS = (20, 200)
_SHARE_FOR_DESCENT = 0.5
_SHARE_FOR_BOUND = 0.6
_SHARE_FOR_ANNEALING = 0.6
"""Each of these stages may take this share of the time that is left when it begins."""
_FIRST_PLAN_S = 0.1
"""The time that the first stage gets at any limit."""
_LEAST_BRANCHING_S = 0.2
_CURVE_MARGIN_KW = 0.5
"""How far a curve is kept beyond the power that can be shifted, so that it always has some width."""


@dataclass(frozen=True)
class _Shortlist:
    """The options that are still worth trying, given the best plan so far."""

    options: Ints
    """Sorted. They include the present start of each appliance that has another among them."""
    bound_on_others: float
    """No plan that moves an appliance to any other option costs less."""
    gap: float
    """The gap at which to stop, which is larger if options that could be better had to be left out."""


def solve_milp(problem: RequestProblem, time_limit_s: float, seed: int = 1) -> RequestPlan:
    deadline_s = stopwatch_s() + time_limit_s

    def stage_deadline_s(share: float) -> float:
        now_s = stopwatch_s()
        return now_s + share * (deadline_s - now_s)

    model = CostModel(problem)
    usual = model.options.usual
    if not problem.shiftable:
        return model.plan(usual, bound=model.cost(usual))
    rng = np.random.default_rng(seed)

    choice = descend(model, usual, max(stage_deadline_s(_SHARE_FOR_DESCENT), stopwatch_s() + _FIRST_PLAN_S))
    dual = dual_bound(model, stage_deadline_s(_SHARE_FOR_BOUND))
    rounded = descend(model, _round_at_random(model, dual.share, rng), stage_deadline_s(_SHARE_FOR_DESCENT))
    choice = min(choice, rounded, key=model.cost)
    bound = dual.bound

    for sweeps in _SWEEPS:
        shortlist = _shortlist(model, dual, choice)
        if _is_within_gap(model.cost(choice), bound, shortlist.gap):
            return model.plan(choice, bound)
        choice = anneal(model, choice, shortlist.options, sweeps, stage_deadline_s(_SHARE_FOR_ANNEALING), rng)

    if deadline_s - stopwatch_s() > _LEAST_BRANCHING_S:
        shortlist = _shortlist(model, dual, choice)
        if not _is_within_gap(model.cost(choice), bound, shortlist.gap):
            found, bound_on_shortlist = _branch_and_bound(model, choice, shortlist, deadline_s)
            choice = min(choice, found, key=model.cost)
            bound = max(bound, min(bound_on_shortlist, shortlist.bound_on_others))
    return model.plan(choice, bound)


def _is_within_gap(cost: float, bound: float, gap: float) -> bool:
    return cost - bound <= gap * cost


def _round_at_random(model: CostModel, share: Floats, rng: np.random.Generator) -> Ints:
    """Round the relaxed plan at random, so that appliances that are alike spread out as their shares do."""
    options = model.options
    # Each appliance's shares add up to 1, so those of appliance i lie from i to i + 1 in the running sum.
    draws = np.arange(options.appliance_count) + rng.random(options.appliance_count)
    drawn = share.cumsum().searchsorted(draws)
    return np.asarray(drawn.clip(options.first, options.first + options.counts - 1))


def _shortlist(model: CostModel, dual: DualBound, choice: Ints) -> _Shortlist:
    """Keep the options whose reduced cost still allows a plan cheaper than `choice`, or the best `_MOST_STARTS`."""
    cost = model.cost(choice)
    others = np.setdiff1d(np.arange(len(dual.reduced_cost)), choice, assume_unique=True)
    ranked = others[dual.reduced_cost[others].argsort(kind="stable")]
    bounds = dual.bound + dual.reduced_cost[ranked]
    count = min(int(bounds.searchsorted(cost)), _MOST_STARTS)
    kept = ranked[:count]
    bound_on_others = float(bounds[count]) if count < len(bounds) else math.inf
    return _Shortlist(
        options=np.union1d(kept, choice[model.options.appliance[kept]]),
        bound_on_others=bound_on_others,
        gap=_GAP if bound_on_others >= cost else _LARGE_GAP,
    )


def _branch_and_bound(model: CostModel, choice: Ints, shortlist: _Shortlist, deadline_s: float) -> tuple[Ints, float]:
    """Return the best choice found within the shortlist, and a bound on all of those.

    There is a binary taken[o] for each option on the shortlist. For each step there is a variable in kW for each
    piece of its curve, from 0 to the piece's width, counted outwards from the curve's lowest point:

        minimise    Σ payment[o] taken[o] + Σ |slope| piece + a constant
        subject to  Σ taken[o] = 1                                                     for each appliance
                    shifted power = lowest point + pieces above it - pieces below it   for each step

    The curves are convex, so the pieces fill in order by themselves. Appliances with no option on the shortlist stay
    where `choice` has them. Costs are divided by the model's cost scale, as the solver's tolerances are absolute.
    """
    options = model.options
    allowed = shortlist.options
    movable, appliance_row = np.unique(options.appliance[allowed], return_inverse=True)
    fixed = np.delete(choice, movable)
    fixed_kw = options.shifted_kw(fixed)
    constant_cost = float(options.payment[fixed].sum())

    program = Program()
    taken = program.columns(len(allowed), 0, 1, cost=options.payment[allowed] / model.cost_scale)
    one_start_rows = program.rows(len(movable), 1, 1)
    program.add(one_start_rows[appliance_row], taken, 1.0)

    # Each curve is needed only over the power that these options can shift into its step.
    power_kw = options.power_kw[allowed].tocoo()
    least_kw, most_kw = np.zeros((2, len(movable), model.problem.steps))
    np.minimum.at(least_kw, (appliance_row[power_kw.row], power_kw.col), power_kw.data)
    np.maximum.at(most_kw, (appliance_row[power_kw.row], power_kw.col), power_kw.data)
    from_kw = fixed_kw + least_kw.sum(axis=0) - _CURVE_MARGIN_KW
    to_kw = fixed_kw + most_kw.sum(axis=0) + _CURVE_MARGIN_KW
    balances = []
    for step, whole_curve in enumerate(model.curves):
        # A curve ends at a hard limit, since the penalty beyond it is too steep for the solver's tolerances.
        ends_kw = np.clip([from_kw[step], to_kw[step]], *model.allowed_shift_kw(step))
        curve = _simplified(whole_curve.between(*ends_kw))
        balances.append(_add_curve(program, curve, fixed_kw[step], model.cost_scale))
        constant_cost += curve.costs.min()
    program.add(np.concatenate(balances)[power_kw.col], taken[power_kw.row], power_kw.data)
    program.columns(1, 1, 1, cost=constant_cost / model.cost_scale)  # So that the gap is of the whole cost.

    program.start_from(taken, np.isin(allowed, choice).astype(float))
    cost, bound = program.solve_integer(taken, shortlist.gap, deadline_s - stopwatch_s())
    found = choice.copy()
    if cost < math.inf:
        picked = allowed[program.x[taken] > 0.5]
        found[options.appliance[picked]] = picked
    if bound < math.inf:
        return found, bound * model.cost_scale
    # The plan it started from is feasible, so a claim that none is can only be a numerical failure.
    return found, -math.inf


def _add_curve(program: Program, curve: CostCurve, fixed_kw: float, cost_scale: float) -> Ints:
    """Add a column for each piece of a step's curve. Return the step's balance, which lacks the options' power."""
    widths_kw = np.diff(curve.corners_kw)
    # A step that allows no change at all has one piece, of no width.
    steepness = np.abs(np.diff(curve.costs)) / np.where(widths_kw > 0, widths_kw, 1)
    pieces = program.columns(len(widths_kw), 0, widths_kw, cost=steepness / cost_scale)
    lowest = curve.costs.argmin()
    is_below = np.arange(len(widths_kw)) < lowest
    to_lowest_kw = curve.corners_kw[lowest] - fixed_kw
    return program.rows(1, to_lowest_kw, to_lowest_kw, (pieces, np.where(is_below, 1.0, -1.0)))


def _simplified(curve: CostCurve) -> CostCurve:
    """Return a curve of few pieces that is nowhere above the given one, so that bounds stay true.

    The pieces are grouped by slope. The widest of each group is extended until it meets that of the next.
    """
    corners_kw, costs = curve
    if len(costs) <= _MOST_PIECES:
        return curve
    widths_kw = np.diff(corners_kw)
    slopes = np.diff(costs) / widths_kw
    groups = np.round(_MOST_PIECES * slopes / (np.ptp(slopes) or 1.0))
    widest_first = np.lexsort((-widths_kw, groups))
    _, first_of_group = np.unique(groups[widest_first], return_index=True)
    kept = np.sort(widest_first[first_of_group])
    slopes = slopes[kept]
    intercepts = costs[kept] - slopes * corners_kw[kept]
    crossings_kw = (-np.diff(intercepts) / np.diff(slopes)).clip(corners_kw[0], corners_kw[-1])
    new_corners_kw = np.unique(np.concatenate([corners_kw[[0, -1]], crossings_kw]))
    return CostCurve(new_corners_kw, (intercepts + slopes * new_corners_kw[:, None]).max(axis=1))
