"""Four contracts between an aggregator and its households, and the priced bids that reschedule them in the day."""

import math
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats
from bspcore.errors import NoAnswerError
from dayahead.blocks import Blocks
from dayahead.program import Program
from dayahead.storage.houses import Houses, cheapest_kw
from dayahead.storage.intraday import Accounts, Balancing
from dayahead.storage.scenarios import Scenarios

_SHARES_TRIED = 80


@dataclass(frozen=True)
class Contract:
    bought_kw: Floats
    plan_kw: Floats | None
    """The aggregator's, by house. None if each house plans for itself once the spot price is known."""
    rate_per_mwh: float
    """Flat under direct control, and otherwise a margin on the spot price."""
    compensates: bool = True
    reschedules: bool = True


@dataclass(frozen=True)
class IntradayBids:
    """Each house's offer to change one hour, in one direction."""

    shift_kw: Floats
    """By house, from that hour on: the change itself, and then how it is made up."""
    price: Floats
    """What it adds to the bill, as a price per MWh times kWh."""


def make_contracts(
    houses: Houses,
    scenarios: Scenarios,
    balancing: Balancing,
    margin_per_mwh: float,
    rebate: float,
    time_limit_s: float,
) -> dict[str, Contract]:
    """The flat rate costs an uncontrolled house as much as the spot price is expected to."""
    spot, demand_kw = scenarios.spot_per_mwh.mean(axis=0), houses.demand_kw.sum(axis=0)
    flat = float(np.average(spot, weights=demand_kw + 1e-9)) + margin_per_mwh
    expected_kw = houses.cheapest_kw(scenarios.spot_per_mwh[:, None]).sum(axis=1).mean(axis=0)
    direct_kw = houses.cheapest_kw(spot)
    paying_kw, free_kw = (_plan_for_rescheduling(houses, scenarios, balancing, k, time_limit_s) for k in (flat, 0))
    return {
        "rtp_without_bids": Contract(expected_kw, None, margin_per_mwh, reschedules=False),
        "rtp": Contract(expected_kw, None, margin_per_mwh),
        "dlc": Contract(direct_kw.sum(axis=0), direct_kw, flat),
        "dlc_opt_1": Contract(paying_kw.sum(axis=0), paying_kw, flat),
        "dlc_opt_2": Contract(free_kw.sum(axis=0), free_kw, flat - rebate * abs(flat), compensates=False),
    }


def _plan_for_rescheduling(
    houses: Houses, scenarios: Scenarios, balancing: Balancing, compensation_per_mwh: float, time_limit_s: float
) -> Floats:
    """Two stages: a plan that buys the day's energy and no more, and in each scenario a departure from it."""
    program, hours = Program(), houses.shape[1]
    blocks = Blocks(program, houses.shape)
    plan = blocks.columns(0, houses.max_kw)
    blocks.running_sum(houses.due_kwh, np.minimum(houses.most_kwh, houses.used_kwh[:, -1:]), (plan, 1))
    bought = program.columns(hours)
    program.add(program.rows(hours, 0, 0, (bought, -1)), plan, 1)
    for spot, surprise_kw in zip(scenarios.spot_per_mwh, scenarios.surprise_kw, strict=True):
        # The plan's sum is fixed, so paying for all energy is the same as paying for what is added.
        charge = blocks.columns(0, houses.max_kw, spot + compensation_per_mwh)
        blocks.running_sum(houses.due_kwh, houses.most_kwh, (charge, 1))
        over, under = (program.columns(hours, cost=balancing.per_mwh) for _ in range(2))
        program.add(program.rows(hours, -surprise_kw, -surprise_kw, (bought, -1), (over, -1), (under, 1)), charge, 1)
    if program.solve(time_limit_s, interior=True) == math.inf:
        raise NoAnswerError.out_of_time(time_limit_s)
    return program.x[plan].clip(0)


def intraday_bids(
    houses: Houses, charge_kw: Floats, hour: int, retail: Floats, steering: Floats, *, increase: bool
) -> IntradayBids:
    """As much as the heater and the store allow, made up in the later hours that are best at the `steering` price."""
    (least_kwh, most_kwh), planned_kw = houses.recoverable_kwh(), charge_kw[:, [hour]]
    charged_kwh, later = charge_kw[:, : hour + 1].sum(axis=1, keepdims=True), slice(hour + 1, None)
    if increase:
        change_kw = np.minimum(houses.max_kw - planned_kw, most_kwh[:, [hour]] - charged_kwh).clip(0)
        floor_kw, cap_kw = np.zeros_like(charge_kw[:, later]), charge_kw[:, later]
    else:
        change_kw = -np.minimum(planned_kw, charged_kwh - least_kwh[:, [hour]]).clip(0)
        floor_kw, cap_kw = charge_kw[:, later], houses.max_kw - charge_kw[:, later]
    rest_kw, settled_kwh = floor_kw, charged_kwh + change_kw + floor_kw.cumsum(axis=1)
    if rest_kw.size:
        bounds_kwh = (houses.due_kwh[:, later] - settled_kwh, houses.most_kwh[:, later] - settled_kwh)
        rest_kw = floor_kw + cheapest_kw(steering[later], cap_kw.clip(0), *bounds_kwh)
    shift_kw = np.hstack([change_kw, rest_kw - charge_kw[:, later]])
    return IntradayBids(shift_kw, shift_kw @ retail[hour:])


def run_day(houses: Houses, contract: Contract, spot: Floats, surprise_kw: Floats, balancing: Balancing) -> Accounts:
    """Each hour the aggregator takes bids, the cheapest first, for as long as that lowers its expected cost."""
    count, hours = houses.shape
    charge_kw = houses.cheapest_kw(spot) if contract.plan_kw is None else contract.plan_kw.copy()
    retail = contract.rate_per_mwh + spot * (contract.plan_kw is None)
    compensation = 0.0
    # By how many bids are taken, the share of each one in the queue.
    taken = (np.linspace(0, count, _SHARES_TRIED + 1)[:, None] - np.arange(count)).clip(0, 1)
    for hour, increase in ((hour, up) for hour in range(hours) for up in (True, False) if contract.reschedules):
        bids = intraday_bids(houses, charge_kw, hour, retail, spot, increase=increase)
        size_kw, costs = abs(bids.shift_kw[:, 0]), bids.shift_kw @ spot[hour:]
        queue = np.where(size_kw > 1e-6, costs / np.maximum(size_kw, 1e-6), np.inf).argsort(kind="stable")
        after_kw = (charge_kw.sum(axis=0) - contract.bought_kw)[hour:] + taken @ bids.shift_kw[queue]
        best = (balancing.expected_cost(after_kw, surprise_kw[hour]) + taken @ costs[queue]).argmin()
        charge_kw[queue, hour:] += taken[best, :, None] * bids.shift_kw[queue]
        compensation += contract.compensates * float(taken[best] @ bids.price[queue].clip(0))
    bills = float(retail @ charge_kw.sum(axis=0)) - compensation
    return Accounts.of(charge_kw, contract.bought_kw, surprise_kw, spot, bills, balancing)
