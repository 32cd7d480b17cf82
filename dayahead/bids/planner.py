"""Plans the bids for several price scenarios at once, and the schedule for the prices that cleared."""

import math
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats
from bspcore.errors import NoAnswerError
from dayahead.bids.contracts import ContractModel
from dayahead.bids.limits import AcCheck, FeederLimits
from dayahead.bids.problem import BidCurve, CustomerSchedule, Retailer
from dayahead.program import Program

_FAILURES_WITH_CUTS_ALONE = 5
_FAILURES_BEFORE_IDLING = 14
_SHRINK_SHARE = 0.7
_IMBALANCE_PER_MWH = 1e4
"""A penalty far above any incentive, so that meeting the cleared volumes comes first."""
_BID_KW_DECIMALS = 4
_SAME_CHANGE_KW_DECIMALS = 5
"""Changes of power that agree to this many decimals share one AC check."""


@dataclass(frozen=True)
class ScenarioPlan:
    """The schedule for one scenario's prices. Every step of it has passed the AC check."""

    price_per_mwh: Floats
    schedule: CustomerSchedule
    checks: list[AcCheck]
    """By step."""
    tightenings: int
    """How often a step failed the AC check on the way."""


def plan_bids(
    retailer: Retailer, limits: FeederLimits, prices_per_mwh: dict[str, Floats], time_limit_s: float
) -> tuple[dict[str, ScenarioPlan], list[BidCurve]]:
    """Return the plan for each named price scenario, and the bid curve for each step.

    Each scenario s has the variables and constraints of a `ContractModel`. With demand in kW:

        maximise    the mean over s of profit[s]
        subject to  profit[s] >= the profit of a fixed bid at the prices of s
                    demand[s, t] >= demand[r, t]   where price[s, t] <= price[r, t]
                    the feeder's limits in every scenario and step

    Ostadijafari et al. solve their (21) for each scenario apart. That can ask for more energy at a higher price, which
    an exchange refuses, so the first two families of constraints are our own.
    """
    program = Program()
    prices = list(prices_per_mwh.values())
    models = [ContractModel(program, retailer, price - retailer.retail_per_mwh) for price in prices]
    for model, price in zip(models, prices, strict=True):
        _earn_at_least_a_fixed_bid(program, model, retailer, price)
    price_table = np.array(prices)
    _buy_no_more_at_a_higher_price(program, models, price_table)

    plans = _solve_within_limits(program, models, prices, limits, time_limit_s)
    demand_table_kw = np.array([retailer.demand_kw(plan.schedule) for plan in plans])
    curves = [_bid_curve(price, kw) for price, kw in zip(price_table.T, demand_table_kw.T, strict=True)]
    return dict(zip(prices_per_mwh, plans, strict=True)), curves


def plan_cleared(
    retailer: Retailer, limits: FeederLimits, price_per_mwh: Floats, volume_kw: Floats, time_limit_s: float
) -> ScenarioPlan:
    """Return the schedule that comes nearest to the volumes that the market cleared.

    Steps clear one by one, so together they may ask for more than the contracts allow. To a `ContractModel` this adds
    over[t] and under[t], both in kW and 0 or more:

        minimise    penalty * sum of (over + under)  +  the incentives
        subject to  demand[t] - over[t] + under[t] = volume[t]
                    the feeder's limits in every step
    """
    steps = len(volume_kw)
    program = Program()
    model = ContractModel(program, retailer, demand_cost_per_mwh=0)
    over = program.columns(steps, cost=_IMBALANCE_PER_MWH)
    under = program.columns(steps, cost=_IMBALANCE_PER_MWH)
    program.rows(steps, volume_kw, volume_kw, (model.demand, 1), (over, -1), (under, 1))
    (plan,) = _solve_within_limits(program, [model], [price_per_mwh], limits, time_limit_s)
    return plan


def _earn_at_least_a_fixed_bid(
    program: Program, model: ContractModel, retailer: Retailer, price_per_mwh: Floats
) -> None:
    """Keep a scenario from being sacrificed for the others' profit."""
    cost_per_mwh = price_per_mwh - retailer.retail_per_mwh
    fixed_bid_cost = float(cost_per_mwh @ retailer.load_kw)
    program.rows(1, -math.inf, fixed_bid_cost, (model.demand, cost_per_mwh), *model.payment_terms)


def _buy_no_more_at_a_higher_price(program: Program, models: list[ContractModel], price_table: Floats) -> None:
    """In each step, rank the scenarios by price and tie each one's demand to the next. Equal prices buy the same."""
    demand = np.array([model.demand for model in models])
    ranked_demand = np.take_along_axis(demand, price_table.argsort(axis=0, kind="stable"), axis=0)
    at_lower_price = ranked_demand[:-1].ravel()
    at_higher_price = ranked_demand[1:].ravel()
    is_same_price = np.diff(np.sort(price_table, axis=0), axis=0).ravel() == 0
    largest_gap_kw = np.where(is_same_price, 0, math.inf)
    program.rows(len(is_same_price), 0, largest_gap_kw, (at_lower_price, 1), (at_higher_price, -1))


def _bid_curve(price_per_mwh: Floats, demand_kw: Floats) -> BidCurve:
    """Return one step's curve, from each scenario's price and demand in that step."""
    distinct_prices, scenarios = np.unique(price_per_mwh, return_index=True)
    volume_kw = demand_kw[scenarios].round(_BID_KW_DECIMALS)
    # The running minimum takes out any rise that is within the solver's tolerance.
    return BidCurve(distinct_prices, _without_negative_zeros(np.minimum.accumulate(volume_kw)))


def _solve_within_limits(
    program: Program, models: list[ContractModel], prices: list[Floats], limits: FeederLimits, time_limit_s: float
) -> list[ScenarioPlan]:
    """Solve the programme, and add rows to it, until every step of every scenario passes the AC check.

    The feeder's rows are many and few of them bind, so each joins only once a solution breaks it. The AC check is slow,
    so it waits until the linear model has no objection. Using no contract always passes, so there is an answer.
    """
    steps = range(len(prices[0]))
    failures = np.zeros((len(models), len(steps)), int)
    earlier_checks: dict[tuple[int, bytes], AcCheck] = {}

    def check(step: int, change_kw: Floats) -> AcCheck:
        key = (step, _without_negative_zeros(change_kw.round(_SAME_CHANGE_KW_DECIMALS)).tobytes())
        if key not in earlier_checks:
            earlier_checks[key] = limits.check_in_ac(step, change_kw)
        return earlier_checks[key]

    while True:
        if program.solve(time_limit_s) == math.inf:
            raise NoAnswerError.out_of_time(time_limit_s)
        changes_kw = [model.schedule().change_kw.T for model in models]  # By scenario, step and customer.
        batteries_corrected = [model.forbid_charging_while_discharging() for model in models]
        has_new_cuts = _add_linear_cuts(models, changes_kw, limits)
        if any(batteries_corrected) or has_new_cuts:
            continue

        checks = [[check(step, change_kw[step]) for step in steps] for change_kw in changes_kw]
        has_failed = np.array([[not each.passed for each in day] for day in checks])
        if not has_failed.any():
            return [
                ScenarioPlan(prices[scenario], model.schedule(), checks[scenario], int(failures[scenario].sum()))
                for scenario, model in enumerate(models)
            ]
        for scenario, step in np.argwhere(has_failed).tolist():
            failures[scenario, step] += 1
            _tighten(models[scenario], step, checks[scenario][step], failures[scenario, step])


def _add_linear_cuts(models: list[ContractModel], changes_kw: list[Floats], limits: FeederLimits) -> bool:
    """Add the limits that the solution breaks most in the linear model. Return whether it broke any."""
    has_new_cuts = False
    for model, day_kw in zip(models, changes_kw, strict=True):
        for step, change_kw in enumerate(day_kw):
            for cut in limits.linear_cuts(step, change_kw):
                model.add_cut(step, cut)
                has_new_cuts = True
    return has_new_cuts


def _tighten(model: ContractModel, step: int, check: AcCheck, failures: int) -> None:
    """Restrict a step that has failed the AC check, the more bluntly the more often it has.

    failures    the step gets
    1 to 5      the check's cuts, or if it has none, 70 % of the power that it moved
    6 to 13     the cuts, and 70 % of the power
    14 and 15   the cuts, and no power at all
    16          an error, since even the base no longer passes
    """
    if failures > _FAILURES_BEFORE_IDLING + 1:
        raise NoAnswerError(f"the feeder's power flow cannot be repeated in step {step}. Check its controls.")
    for cut in check.cuts:
        model.add_cut(step, cut)
    if failures >= _FAILURES_BEFORE_IDLING:
        model.shrink(step, 0)
    elif failures > _FAILURES_WITH_CUTS_ALONE or not check.cuts:
        model.shrink(step, _SHRINK_SHARE)


def _without_negative_zeros(values: Floats) -> Floats:
    """Turn -0.0, which has other bytes than 0.0 and is printed with its sign, into 0.0."""
    return values + 0
