"""One day of `plan reserves`: every method's bids, and their costs."""

from zoneinfo import ZoneInfo

import numpy as np

from bspcore.arrays import Floats
from bspcore.errors import NoAnswerError
from bspcore.services import NOMINAL_HZ
from bspcore.times import HOUR_S
from dayahead.storage.admm import solve_by_admm
from dayahead.storage.central import solve_centrally
from dayahead.storage.reserves import Bids, ReservePlan, replay, without_reserves
from dayahead.storage.scenarios import Scenarios
from flexbsp.planners.storage.file import Eve, StorageFile
from flexbsp.planners.storage.keys import ReserveKeys
from flexbsp.planners.storage.result import DayResult, Effort

_LARGEST_CENTRAL = 600
"""Houses times scenarios. Beyond it, one linear programme takes minutes."""
_SAMPLES_AN_HOUR = 360


def plan_reserves(given: StorageFile[ReserveKeys], eve: Eve, actual: Scenarios | None, effort: Effort) -> DayResult:
    keys, houses, scenarios = given.keys, eve.houses, eve.planning(given.keys.scenarios)
    hz = None if effort.is_backtest else _read_frequency(given, eve)
    terms = (keys.activation, effort.time_limit_s)
    is_small = keys.houses.count * keys.scenarios <= _LARGEST_CENTRAL

    def solve(prices: Scenarios, bids: Bids | None = None) -> ReservePlan:
        if not is_small:
            return solve_by_admm(houses, prices, *terms, bids)[0]
        if plan := solve_centrally(houses, prices, *terms, bids):
            return plan
        raise NoAnswerError.out_of_time(effort.time_limit_s)

    admm, rounds = solve_by_admm(houses, scenarios, *terms, advance=lambda share: effort.advance(0.5 * share))
    plans = {"central": solve(scenarios)} if is_small else {}
    effort.advance(0.7)
    mean = scenarios.mean()
    expected = solve(mean)
    plans |= {
        "admm": admm,
        "expected_value": expected if effort.is_backtest else solve(scenarios, expected.bids),
        "no_reserves": without_reserves(houses.cheapest_kw(mean.spot_per_mwh[0])),
        "unoptimised": without_reserves(houses.demand_kw),
    }
    effort.advance(0.9)
    result = DayResult(
        {},
        {
            "price_per_mwh": {"spot": mean.spot_per_mwh[0], "reserve": mean.reserve_per_mw_h[0]},
            "energy_kw": {name: plan.bids.energy_kw for name, plan in plans.items()},
            "reserve_kw": {name: plan.bids.reserve_kw for name, plan in plans.items()},
        },
        {"admm": {"rounds": rounds, "coupling_error": admm.coupling_error}},
    )
    if actual:
        seconds = {
            name: solve(actual, plan.bids) if plan.bids.reserve_kw.any() else plan for name, plan in plans.items()
        }
        result.judged["actual"] = {
            name: {"cost": plan.cost(actual, keys.imbalance_per_mwh)} for name, plan in seconds.items()
        }
        profiles = dict(zip(("charge_kw", "increase_kw", "decrease_kw"), seconds["admm"].profiles_kw[0], strict=True))
        result.more["second_stage"] = profiles
    if effort.is_backtest:
        return result
    costs = {name: round(plan.cost(scenarios, keys.imbalance_per_mwh), 4) for name, plan in plans.items()}
    result.judged = {"planning": {name: {"cost": cost} for name, cost in costs.items()}} | result.judged
    result.more |= {"costs": {"central": None} | costs, "weighted": _sweep(keys, eve, mean)}
    if not is_small:
        result.notices.append(f"The central solve is left out above {_LARGEST_CENTRAL} houses times scenarios.")
    if admm.coupling_error > 0.01:
        result.notices.append(f"ADMM stopped {admm.coupling_error:.1%} off its bids. Raise --time-limit.")
    if hz is not None:
        is_bought = (scenarios.reserve_per_mw_h > 0).astype(float)
        shares = np.array([replay(houses, *each, hz) for each in zip(admm.profiles_kw, is_bought, strict=True)])
        result.more["replay"] = {"lowest_soc": shares.min(), "highest_soc": shares.max()}
        result.notices.append(
            f"Against the measured frequency, the stores stay between {shares.min():.0%} and {shares.max():.0%} full."
        )
    return result


def _sweep(keys: ReserveKeys, eve: Eve, mean: Scenarios) -> list[dict[str, float]]:
    """The target follows the expected reserve price, and averages the houses' mean demand."""
    from dayahead.storage.weighted import sweep

    spot, reserve = mean.spot_per_mwh[0], mean.reserve_per_mw_h[0]
    target_kw = reserve / max(reserve.mean(), 1e-9) * eve.houses.demand_kw.sum(axis=0).mean()
    return [
        {
            "weight": weight,
            "mean_reserve_kw": float(bids.reserve_kw.mean()),
            "energy_cost": float(spot @ bids.energy_kw) / 1000,
            "cost": float(spot @ bids.energy_kw - reserve @ bids.reserve_kw) / 1000,
        }
        for weight, bids in zip(
            keys.weights, sweep(eve.houses, spot / keys.houses.scale, target_kw, keys.weights), strict=True
        )
    ]


def _read_frequency(given: StorageFile[ReserveKeys], eve: Eve) -> Floats | None:
    """From its first row, whatever its date. Gaps, and the time after its end, count as 50 Hz."""
    if (source := given.keys.frequency) is None:
        return None
    with given.file.blaming("frequency"):
        series = source.read_frequency(ZoneInfo("UTC"))
        if series.end_s - series.start_s < 22 * HOUR_S:
            raise ValueError(f"{source.file} covers less than a day. Give a whole one")
    hz = np.nan_to_num(series.at(series.start_s + np.arange(eve.day.steps * HOUR_S, dtype=float)), nan=NOMINAL_HZ)
    means: Floats = hz.reshape(eve.day.steps, _SAMPLES_AN_HOUR, -1).mean(axis=2)
    return means
