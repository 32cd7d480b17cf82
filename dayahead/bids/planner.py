"""Bids for several price scenarios at once, and the schedule for the prices that cleared."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats
from bspcore.errors import NoAnswerError
from dayahead.bids.contracts import Contracts
from dayahead.bids.network import Check, Network
from dayahead.bids.problem import Bid, Market, Schedule
from dayahead.program import Program

_CUTS_TRUSTED = 5
_SHRINK_SHARE = 0.7
_FAILURES_BEFORE_IDLING = 14
_IMBALANCE_PER_MWH = 1e4


@dataclass(frozen=True)
class Plan:
    price_per_mwh: Floats
    schedule: Schedule
    checks: list[Check]
    tightenings: int
    """How often a step of it failed the AC check."""


def plan_bids(
    market: Market, network: Network, prices: dict[str, Floats], time_limit_s: float
) -> tuple[dict[str, Plan], list[Bid]]:
    """Maximise the mean profit. The scenarios are solved together, since apart they can make a curve that rises."""
    program = Program()
    scenarios = [Contracts(program, market, price - market.retail_per_mwh) for price in prices.values()]
    for scenario, price in zip(scenarios, prices.values(), strict=True):
        cost = price - market.retail_per_mwh  # No scenario is sacrificed to below its fixed bid.
        program.rows(1, -math.inf, float(cost @ market.load_kw), (scenario.demand, cost), *scenario.payments)
    table = np.array(list(prices.values()))
    order = table.argsort(axis=0, kind="stable")
    ranked = np.take_along_axis(np.array([scenario.demand for scenario in scenarios]), order, axis=0)
    is_same_price = np.diff(np.sort(table, axis=0), axis=0).ravel() == 0
    terms = ((ranked[:-1].ravel(), 1), (ranked[1:].ravel(), -1))
    program.rows(len(is_same_price), 0, np.where(is_same_price, 0, math.inf), *terms)

    plans = _solve(program, scenarios, list(prices.values()), network, time_limit_s)
    demand_kw = np.array([market.demand_kw(plan.schedule) for plan in plans])
    bids = []
    for step_prices, volumes_kw in zip(table.T, demand_kw.T, strict=True):
        distinct, first = np.unique(step_prices, return_index=True)
        bids.append(Bid(distinct, np.minimum.accumulate(volumes_kw[first].round(4)) + 0))
    return dict(zip(prices, plans, strict=True)), bids


def plan_cleared(
    market: Market, network: Network, price_per_mwh: Floats, volume_kw: Floats, time_limit_s: float
) -> Plan:
    """Come as near to the volumes as can be. Steps clear one by one, so together they may ask too much."""
    program = Program()
    contracts = Contracts(program, market, 0)
    over, under = (program.columns(len(volume_kw), cost=_IMBALANCE_PER_MWH) for _ in range(2))
    program.rows(len(volume_kw), volume_kw, volume_kw, (contracts.demand, 1), (over, -1), (under, 1))
    return _solve(program, [contracts], [price_per_mwh], network, time_limit_s)[0]


def _solve(
    program: Program, scenarios: list[Contracts], prices: list[Floats], network: Network, time_limit_s: float
) -> list[Plan]:
    """Add the feeder's rows as they come to bind, then tighten whatever fails in AC. Doing nothing always passes."""
    steps = range(len(prices[0]))
    failures = np.zeros((len(scenarios), len(steps)), int)
    checked: dict[tuple[int, bytes], Check] = {}

    def check(step: int, change_kw: Floats) -> Check:
        if (key := (step, (change_kw.round(5) + 0).tobytes())) not in checked:
            checked[key] = network.check(step, change_kw)
        return checked[key]

    while True:
        if program.solve(time_limit_s) == math.inf:
            raise NoAnswerError.out_of_time(time_limit_s)
        changes_kw = [scenario.schedule().change_kw.T for scenario in scenarios]
        is_done = not sum(scenario.forbid_both_ways() for scenario in scenarios)
        for (scenario, change_kw), step in itertools.product(zip(scenarios, changes_kw, strict=True), steps):
            for cut in network.linear_cuts(step, change_kw[step]):
                scenario.limit(step, cut)
                is_done = False
        if not is_done:
            continue
        checks = [[check(step, change_kw[step]) for step in steps] for change_kw in changes_kw]
        failed = np.argwhere([[not each.passed for each in day] for day in checks]).tolist()
        if not failed:
            return [
                Plan(price, scenario.schedule(), day, int(count.sum()))
                for price, scenario, day, count in zip(prices, scenarios, checks, failures, strict=True)
            ]
        for index, step in failed:
            failures[index, step] += 1
            _tighten(scenarios[index], step, checks[index][step], failures[index, step])


def _tighten(scenario: Contracts, step: int, check: Check, failures: int) -> None:
    if failures > _FAILURES_BEFORE_IDLING + 1:
        raise NoAnswerError(f"the feeder's power flow cannot be repeated in step {step}. Check its controls.")
    for cut in check.cuts:
        scenario.limit(step, cut)
    if not check.cuts or failures > _CUTS_TRUSTED:
        scenario.shrink(step, _SHRINK_SHARE if failures < _FAILURES_BEFORE_IDLING else 0)
