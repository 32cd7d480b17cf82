"""Contracts between an aggregator and its households, and the priced bids that reschedule the houses in the day.

The contracts are those of Kilkki (2018, section 3.2.2), under real-time pricing (RTP) or direct load control (DLC):

    name               households pay              the day-ahead plan is                   rescheduling is
    rtp_without_bids   spot plus a margin          each house's own, (3.14)                not done
    rtp                the same                    the same                                compensated
    dlc                a flat rate                 the cheapest at mean prices, (3.21)     compensated
    dlc_opt_1          the same                    made with imbalances in mind, (3.23)    compensated
    dlc_opt_2          that rate less a rebate     the same, with no compensation, (3.30)  not compensated
"""

import math
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats
from bspcore.errors import NoAnswerError
from dayahead.blocks import Blocks
from dayahead.program import Program
from dayahead.storage.houses import StorageHouses, cheapest_kw
from dayahead.storage.intraday import DayCosts, ImbalanceModel, settle_day
from dayahead.storage.scenarios import Scenarios

_SHARES_TRIED = 80
"""The aggregator chooses how far down its queue of bids to go in this many equal steps."""
_SMALLEST_BID_KW = 1e-6
_TOKEN_DEMAND_KW = 1e-9
"""Gives a day with no demand a mean price too."""


@dataclass(frozen=True)
class HouseholdContract:
    """One contract's terms, with what the aggregator has planned and bought under it for a day."""

    bought_kw: Floats
    """For all houses together, by hour."""
    plan_kw: Floats | None
    """The aggregator's plan by house and hour. None if each house plans for itself once the spot price is known."""
    rate_per_mwh: float
    """The flat rate if the aggregator plans, and otherwise the margin on the spot price."""
    compensates: bool = True
    """A household is paid whatever rescheduling adds to its bill."""
    reschedules: bool = True
    """The aggregator takes bids from the houses during the day."""


@dataclass(frozen=True)
class IntradayBids:
    """Each house's offer to change its charging in one hour, in one direction."""

    shift_kw: Floats
    """By house and hour from that one on: first the change itself, and then how it is made up."""
    price: Floats
    """What the shift adds to each house's bill, as a price per MWh times kWh."""


def make_contracts(
    houses: StorageHouses,
    scenarios: Scenarios,
    imbalance: ImbalanceModel,
    margin_per_mwh: float,
    rebate: float,
    time_limit_s: float,
) -> dict[str, HouseholdContract]:
    """Return each contract by name, with its day-ahead plan. `rebate` is a share of the flat rate.

    At the flat rate, houses that charge just what they use pay as much as they are expected to under RTP.
    """
    spot_per_mwh = scenarios.mean_spot_per_mwh
    demand_kw = houses.demand_kw.sum(axis=0)
    flat_per_mwh = float(np.average(spot_per_mwh, weights=demand_kw + _TOKEN_DEMAND_KW)) + margin_per_mwh
    rebated_per_mwh = flat_per_mwh - rebate * abs(flat_per_mwh)

    expected_kw = houses.mean_cheapest_total_kw(scenarios.spot_per_mwh)
    direct_kw = houses.cheapest_kw(spot_per_mwh)
    compensated_kw = _plan_for_rescheduling(
        houses, scenarios, imbalance, time_limit_s, compensation_per_mwh=flat_per_mwh
    )
    rebated_kw = _plan_for_rescheduling(houses, scenarios, imbalance, time_limit_s, compensation_per_mwh=0)
    return {
        "rtp_without_bids": HouseholdContract(expected_kw, None, margin_per_mwh, reschedules=False),
        "rtp": HouseholdContract(expected_kw, None, margin_per_mwh),
        "dlc": HouseholdContract(direct_kw.sum(axis=0), direct_kw, flat_per_mwh),
        "dlc_opt_1": HouseholdContract(compensated_kw.sum(axis=0), compensated_kw, flat_per_mwh),
        "dlc_opt_2": HouseholdContract(rebated_kw.sum(axis=0), rebated_kw, rebated_per_mwh, compensates=False),
    }


def _plan_for_rescheduling(
    houses: StorageHouses,
    scenarios: Scenarios,
    imbalance: ImbalanceModel,
    time_limit_s: float,
    *,
    compensation_per_mwh: float,
) -> Floats:
    """Return the plan, by house and hour, that costs least once it is rescheduled to meet each scenario's load errors.

    All variables are in kW and 0 or more. For house n, hour t and scenario s, with Kilkki's (2018) equation numbers:

        minimise    sum of (spot[s, t] + compensation) * charge[s, n, t]
                    + imbalance price * sum of (over[s, t] + under[s, t])                           (3.23), (3.28)
        subject to  plan[n, t] keeps to the heater and the store                                    (3.24)
                    the plan buys the day's use and no more                                         (3.29)
                    bought[t] = sum over n of plan[n, t]                                            (3.26)
                    charge[s, n, t] keeps to the heater and the store                               (3.25)
                    sum over n of charge + load error[s, t] - bought[t] = over[s, t] - under[s, t]  (3.27)

    With no compensation this is (3.30). The thesis has a plan for each price scenario, and crosses those with the load
    errors. Here there is one plan, and each scenario has its own prices and load errors.
    """
    _, hours = houses.shape
    program = Program()
    blocks = Blocks(program, houses.shape)
    plan = blocks.columns(0, houses.max_kw)
    blocks.running_sum(houses.due_kwh, np.minimum(houses.most_kwh, houses.day_kwh), (plan, 1))
    bought = program.columns(hours)
    purchase_rows = program.rows(hours, 0, 0, (bought, -1))
    program.add(purchase_rows, plan, 1)
    for spot_per_mwh, load_error_kw in zip(scenarios.spot_per_mwh, scenarios.load_error_kw, strict=True):
        # The plan's sum is fixed, so compensating for all energy is the same as compensating for what is added.
        charge = blocks.columns(0, houses.max_kw, spot_per_mwh + compensation_per_mwh)
        blocks.running_sum(houses.due_kwh, houses.most_kwh, (charge, 1))
        over = program.columns(hours, cost=imbalance.per_mwh)
        under = program.columns(hours, cost=imbalance.per_mwh)
        imbalance_rows = program.rows(hours, -load_error_kw, -load_error_kw, (bought, -1), (over, -1), (under, 1))
        program.add(imbalance_rows, charge, 1)
    if program.solve(time_limit_s, interior=True) == math.inf:
        raise NoAnswerError.out_of_time(time_limit_s)
    return program.x[plan].clip(0)


def intraday_bids(
    houses: StorageHouses, charge_kw: Floats, hour: int, retail_per_mwh: Floats, spot_per_mwh: Floats, *, increase: bool
) -> IntradayBids:
    """Return each house's bid to charge as much more, or less, in this hour as its heater and its store allow.

    With charged the kWh that `charge_kw` adds up to by the end of the hour, and Kilkki's (2018) equation numbers:

        increase = min(max_kw - charge, the most that is recoverable - charged)     (3.19)
        decrease = min(charge, charged - the least that is recoverable)             (3.20)

    As printed, (3.19) does not take the hour's planned charge off the store's free capacity, and adds the margin to it.
    The thesis also looks only at this hour's limits, where we keep the rest of the day feasible.

    The change is made up in the later hours that are best at the spot price, and priced at the retail one.
    """
    least_kwh, most_kwh = houses.recoverable_kwh()
    later = slice(hour + 1, None)
    planned_kw = charge_kw[:, [hour]]
    planned_later_kw = charge_kw[:, later]
    charged_kwh = charge_kw[:, : hour + 1].sum(axis=1, keepdims=True)
    # After an increase the later hours may only fall, and after a decrease only rise.
    if increase:
        change_kw = np.minimum(houses.max_kw - planned_kw, most_kwh[:, [hour]] - charged_kwh).clip(0)
        kept_kw = np.zeros_like(planned_later_kw)
        addable_kw = planned_later_kw
    else:
        change_kw = -np.minimum(planned_kw, charged_kwh - least_kwh[:, [hour]]).clip(0)
        kept_kw = planned_later_kw
        addable_kw = houses.max_kw - planned_later_kw

    later_kw = kept_kw
    if later_kw.size:
        certain_kwh = charged_kwh + change_kw + kept_kw.cumsum(axis=1)
        lacking_kwh = houses.due_kwh[:, later] - certain_kwh
        headroom_kwh = houses.most_kwh[:, later] - certain_kwh
        later_kw = kept_kw + cheapest_kw(spot_per_mwh[later], addable_kw.clip(0), lacking_kwh, headroom_kwh)
    shift_kw = np.hstack([change_kw, later_kw - planned_later_kw])
    return IntradayBids(shift_kw, price=shift_kw @ retail_per_mwh[hour:])


def run_day(
    houses: StorageHouses,
    contract: HouseholdContract,
    spot_per_mwh: Floats,
    load_error_kw: Floats,
    imbalance: ImbalanceModel,
) -> DayCosts:
    """Return the costs of one day under a contract."""
    if contract.plan_kw is None:
        charge_kw = houses.cheapest_kw(spot_per_mwh)
        retail_per_mwh = contract.rate_per_mwh + spot_per_mwh
    else:
        charge_kw = contract.plan_kw.copy()
        retail_per_mwh = np.full(len(spot_per_mwh), contract.rate_per_mwh)
    compensation = 0.0
    if contract.reschedules:
        added_to_bills = _reschedule(
            houses, charge_kw, contract.bought_kw, retail_per_mwh, spot_per_mwh, load_error_kw, imbalance
        )
        if contract.compensates:
            compensation = added_to_bills
    bills = float(retail_per_mwh @ charge_kw.sum(axis=0)) - compensation
    return settle_day(charge_kw, contract.bought_kw, load_error_kw, spot_per_mwh, bills, imbalance)


def _reschedule(
    houses: StorageHouses,
    charge_kw: Floats,
    bought_kw: Floats,
    retail_per_mwh: Floats,
    spot_per_mwh: Floats,
    load_error_kw: Floats,
    imbalance: ImbalanceModel,
) -> float:
    """Change `charge_kw` hour by hour to cut the imbalance. Return what the bids taken have added to the bills.

    In each hour and direction the bids queue by their cost per kW at the spot price. The aggregator takes as much of
    the queue as makes that cost plus the expected cost of imbalance least. A bid that lowers a bill counts as adding 0.
    """
    count, hours = houses.shape
    # The choices: for each number of bids to take, which need not be whole, the share taken of each place in the queue.
    bids_taken = np.linspace(0, count, _SHARES_TRIED + 1)
    shares = (bids_taken[:, None] - np.arange(count)).clip(0, 1)
    added_to_bills = 0.0
    for hour in range(hours):
        for increase in (True, False):
            bids = intraday_bids(houses, charge_kw, hour, retail_per_mwh, spot_per_mwh, increase=increase)
            size_kw = abs(bids.shift_kw[:, 0])
            energy_costs = bids.shift_kw @ spot_per_mwh[hour:]
            cost_per_kw = energy_costs / np.maximum(size_kw, _SMALLEST_BID_KW)
            queue = np.where(size_kw > _SMALLEST_BID_KW, cost_per_kw, np.inf).argsort(kind="stable")

            off_plan_kw = (charge_kw.sum(axis=0) - bought_kw)[hour:]
            imbalance_costs = imbalance.expected_cost(off_plan_kw + shares @ bids.shift_kw[queue], load_error_kw[hour])
            best_shares = shares[(imbalance_costs + shares @ energy_costs[queue]).argmin()]
            charge_kw[queue, hour:] += best_shares[:, None] * bids.shift_kw[queue]
            added_to_bills += float(best_shares @ bids.price[queue].clip(0))
    return added_to_bills
