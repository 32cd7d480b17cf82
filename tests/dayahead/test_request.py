"""The solvers for a DSO's request, on problems small enough to try every set of starts."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from dayahead.request import milp
from dayahead.request.check import BrokenPlanError, evaluate
from dayahead.request.model import CostModel
from dayahead.request.problem import Adjustable, RequestPlan, RequestProblem, Shiftable
from dayahead.request.relaxation import dual_bound
from dayahead.request.searches import SEARCHES, solve_by_search

STEPS = 8


def random_problem(seed, machines=3, loads=4, limited_steps=()):
    rng = np.random.default_rng(seed)
    lowest_kw = rng.normal(0, 1.5, STEPS)
    highest_kw = lowest_kw + rng.choice([0, 0, 1], STEPS)
    lowest_kw[seed % STEPS], highest_kw[seed % STEPS] = -np.inf, np.inf
    shiftable = [
        Shiftable(f"m{i}", rng.uniform(0, 2, 2), first + int(rng.integers(4)), first, first + 3, rng.uniform(0, 0.2))
        for i, first in enumerate(rng.integers(0, 4, machines).tolist())
    ]
    adjustable = [
        Adjustable(f"l{i}", 4 / loads, int(rng.integers(5)), rng.uniform(0.4, 0.9, 4), 0.3, 1, rng.uniform(0, 0.4))
        for i in range(loads)
    ]
    penalty_per_kwh = rng.uniform(0.1, 0.6, STEPS)
    for step in limited_steps:  # With next to no penalty, only the limit keeps a plan within the range.
        lowest_kw[step], highest_kw[step], penalty_per_kwh[step] = -rng.choice([0, 0.3, 2]), rng.choice([0, 0.3]), 0.001
    return RequestProblem(
        0.5, lowest_kw, highest_kw, penalty_per_kwh, tuple(shiftable), tuple(adjustable), limited_steps
    )


def least_cost(problem):
    """Try every set of starts, with a linear programme for the intensities of each."""
    most_missed_kw = [0 if step in problem.limited_steps else np.inf for step in range(STEPS)]
    columns = [
        (step, sign, most_missed_kw[step], price)
        for step, price in enumerate(problem.penalty_per_kwh)
        for sign in (1, -1)
    ]
    for load in problem.adjustable:
        for step, usual in enumerate(load.intensity, load.start_step):
            columns.append((step, 1, (load.max_intensity - usual) * load.max_kw, load.payment_per_kwh))
            columns.append((step, -1, (usual - load.min_intensity) * load.max_kw, load.payment_per_kwh))
    steps, signs, headroom_kw, prices = map(np.array, zip(*columns, strict=True))
    effect = (steps == np.arange(STEPS)[:, None]) * signs
    costs = []
    for starts in itertools.product(*(range(m.earliest_step, m.latest_step + 1) for m in problem.shiftable)):
        unadjusted = RequestPlan(np.array(starts), [load.intensity for load in problem.adjustable], 0, 0)
        shifted = evaluate(replace(problem, limited_steps=()), unadjusted)
        limits_kw = np.append(problem.highest_kw - shifted.delivered_kw, shifted.delivered_kw - problem.lowest_kw)
        bounds = [(0, headroom) for headroom in headroom_kw]
        rest = linprog(prices * problem.step_h, np.vstack([effect, -effect]), limits_kw.clip(max=1e4), bounds=bounds)
        if rest.success:
            costs.append(shifted.paid + rest.fun)
    return min(costs)


@pytest.fixture(
    scope="module",
    params=[(0, 4, ()), (1, 4, ()), (2, 0, ()), (3, 4, ()), (4, 120, ()), (1, 4, (2, 4, 5)), (2, 0, (1, 6))],
    ids=str,
)
def solved(request):
    seed, loads, limited_steps = request.param
    problem = random_problem(seed, loads=loads, limited_steps=limited_steps)
    return problem, least_cost(problem)


def test_the_check_prices_a_schedule_as_worked_out_on_paper():
    washer = Shiftable("washer", np.array([2.0, 1.0]), 0, 0, 1, 0.3)
    lamp = Adjustable("lamp", 2.0, 2, np.array([0.5]), 0.25, 1, 0.1)
    request_kw = np.array([-2.0, 0.0, 3.0])
    problem = RequestProblem(0.25, request_kw, request_kw, np.array([9.0, 0.4, 0.8]), (washer,), (lamp,))
    plan = RequestPlan(np.array([1]), [np.array([1.0])], 0, 0)
    evaluation = evaluate(problem, plan)
    assert evaluation.delivered_kw == [-2, 1, 2]
    assert evaluation.payments == pytest.approx({"washer": 0.3, "lamp": 0.025})
    assert evaluation.cost == pytest.approx(0.325 + 0.1 + 0.2)
    for broken in ({"start_step": np.array([2])}, {"intensity": [np.array([0.2])]}):
        with pytest.raises(BrokenPlanError):
            evaluate(problem, replace(plan, **broken))
    with pytest.raises(BrokenPlanError, match="DSO's limits"):
        evaluate(replace(problem, limited_steps=(1,)), plan)


def test_the_milp_finds_what_trying_everything_finds(solved):
    problem, least = solved
    plan = milp.solve_milp(problem, 30)
    assert evaluate(problem, plan).cost == pytest.approx(plan.cost) == pytest.approx(least, rel=2e-4)
    assert 0.99 * least <= plan.bound <= least + 1e-7


@pytest.mark.parametrize("most_starts", [1, 3, 1000])
def test_branching_keeps_the_bound_true_from_a_bad_plan_and_among_few_starts(solved, most_starts, monkeypatch):
    problem, least = solved
    monkeypatch.setattr(milp, "_MOST_STARTS", most_starts)
    monkeypatch.setattr(milp, "_MOST_PIECES", 8 if most_starts == 3 else 1000)
    for heuristic in ("anneal", "descend"):
        monkeypatch.setattr(milp, heuristic, lambda model, *_: model.options.usual)
    plan = milp.solve_milp(problem, 30)
    assert plan.bound <= least + 1e-7 <= evaluate(problem, plan).cost + 2e-7
    if most_starts == 1000:
        assert plan.cost == pytest.approx(least, rel=2e-4)


def test_with_no_time_there_is_still_a_plan_and_a_true_bound(solved):
    problem, least = solved
    plan = milp.solve_milp(problem, 0)
    assert 0 <= plan.bound <= least + 1e-7
    assert evaluate(problem, plan).cost == pytest.approx(plan.cost)


def test_no_plan_beats_the_bound_plus_the_reduced_costs_of_its_starts(solved):
    model = CostModel(solved[0])
    dual, options = dual_bound(model, math.inf), model.options
    assert dual.bound > 0.8 * solved[1]
    for choice in map(np.array, itertools.product(*map(range, options.first, options.first + options.counts))):
        assert model.cost(choice) >= dual.bound + dual.reduced_cost[choice].sum() - 1e-9


@pytest.mark.parametrize("method", SEARCHES)
def test_each_search_comes_near_the_optimum_of_a_small_problem(method, monkeypatch):
    monkeypatch.setattr("dayahead.request.searches._Search.generations", lambda _: np.arange(400) / 400)
    problem = random_problem(1)
    best, idle = milp.solve_milp(problem, 30), solve_by_search(replace(problem, adjustable=()), method, 0)
    plan = solve_by_search(problem, method, 10)
    assert evaluate(problem, plan).cost == pytest.approx(plan.cost)
    assert plan.bound - 1e-7 <= best.cost <= plan.cost + 1e-7 < 1.1 * best.cost < idle.cost


@pytest.mark.parametrize("method", SEARCHES)
def test_each_search_keeps_to_hard_limits_that_it_would_pay_to_pass(method, monkeypatch):
    monkeypatch.setattr("dayahead.request.searches._Search.generations", lambda _: np.arange(200) / 200)
    problem = random_problem(1, limited_steps=(2, 4, 5))
    best, unlimited = milp.solve_milp(problem, 30), milp.solve_milp(replace(problem, limited_steps=()), 30)
    plan = solve_by_search(problem, method, 10)
    assert evaluate(problem, plan).cost == pytest.approx(plan.cost)
    assert unlimited.cost + 0.01 < best.cost <= plan.cost + 1e-7 < 1.2 * best.cost


@pytest.mark.parametrize("method", ["milp", "hyde"])
@pytest.mark.parametrize("change", [{"shiftable": ()}, {"adjustable": ()}, {"penalty_per_kwh": np.zeros(STEPS)}])
def test_either_kind_of_appliance_or_the_penalty_may_be_absent(method, change):
    problem = replace(random_problem(2), **change)
    plan = milp.solve_milp(problem, 5) if method == "milp" else solve_by_search(problem, method, 0.05)
    assert plan.bound - 1e-7 <= evaluate(problem, plan).cost == pytest.approx(plan.cost, abs=1e-9)
