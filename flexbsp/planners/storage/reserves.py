"""Plans one day of `plan reserves`: every method's bids, and their costs.

The methods are `central` and `admm`, which solve the stochastic problem; `expected_value`, which plans for the mean
prices alone; `no_reserves`, which only buys energy at its cheapest; and `unoptimised`, which charges what is used.
"""

from zoneinfo import ZoneInfo

import numpy as np

from bspcore.arrays import Floats
from bspcore.errors import NoAnswerError
from bspcore.services import NOMINAL_HZ
from bspcore.times import HOUR_S
from dayahead.storage.admm import solve_by_admm
from dayahead.storage.central import solve_centrally
from dayahead.storage.houses import KWH_PER_MWH, StorageHouses
from dayahead.storage.reserves import EnergyReserveBids, ReservePlan, replay
from dayahead.storage.scenarios import Scenarios
from flexbsp.planners.day import Day
from flexbsp.planners.storage.file import StorageFile
from flexbsp.planners.storage.inputs import DayAheadInputs, SolveOptions
from flexbsp.planners.storage.keys import ReserveKeys
from flexbsp.planners.storage.result import DayResult

_LARGEST_CENTRAL = 600
"""Houses times scenarios. Beyond it, one linear programme takes minutes."""
_LARGEST_GOOD_COUPLING_ERROR = 0.01
_SMALLEST_MEAN_PRICE_PER_MW_H = 1e-9
_REPLAY_SAMPLES_AN_HOUR = 360
_SHORTEST_FREQUENCY_FILE_S = 22 * HOUR_S


def plan_reserves(
    file: StorageFile[ReserveKeys], inputs: DayAheadInputs, actual: Scenarios | None, options: SolveOptions
) -> DayResult:
    """Return every method's bids, with their costs on the planning scenarios and on the `actual` prices if given."""
    keys = file.keys
    houses = inputs.houses
    scenarios = inputs.planning_scenarios(keys.scenarios)
    # This is read first, so that a mistake in it does not wait for the solvers.
    hz = None if options.is_backtest else _read_frequency(file, inputs.day)

    plans, admm_rounds = _plan_with_every_method(keys, houses, scenarios, options)
    admm = plans["admm"]
    result = DayResult(
        costs={},
        hourly={
            "price_per_mwh": {"spot": scenarios.mean_spot_per_mwh, "reserve": scenarios.mean_reserve_per_mw_h},
            "energy_kw": {method: plan.bids.energy_kw for method, plan in plans.items()},
            "reserve_kw": {method: plan.bids.reserve_kw for method, plan in plans.items()},
        },
        details={"admm": {"rounds": admm_rounds, "coupling_error": admm.coupling_error}},
    )
    if actual is not None:
        _add_actual_costs(result, keys, houses, plans, actual, options)
    if options.is_backtest:
        return result

    _add_planning_costs(result, keys, plans, scenarios)
    _add_weighted_variant(result, keys, houses, scenarios)
    if not _is_small(keys):
        result.notices.append(f"The central solve is left out above {_LARGEST_CENTRAL} houses times scenarios.")
    if admm.coupling_error > _LARGEST_GOOD_COUPLING_ERROR:
        result.notices.append(f"ADMM stopped {admm.coupling_error:.1%} off its bids. Raise --time-limit.")
    if hz is not None:
        _add_replay(result, houses, admm, scenarios, hz)
    return result


def _is_small(keys: ReserveKeys) -> bool:
    return keys.houses.count * keys.scenarios <= _LARGEST_CENTRAL


def _solve(
    keys: ReserveKeys,
    houses: StorageHouses,
    scenarios: Scenarios,
    options: SolveOptions,
    bids: EnergyReserveBids | None = None,
) -> ReservePlan:
    """Solve centrally if the file's problem is small, and otherwise by ADMM. With `bids` it is the second stage."""
    if not _is_small(keys):
        plan, _ = solve_by_admm(houses, scenarios, keys.activation, options.time_limit_s, bids)
        return plan
    central = solve_centrally(houses, scenarios, keys.activation, options.time_limit_s, bids)
    if central is None:
        raise NoAnswerError.out_of_time(options.time_limit_s)
    return central


def _plan_with_every_method(
    keys: ReserveKeys, houses: StorageHouses, scenarios: Scenarios, options: SolveOptions
) -> tuple[dict[str, ReservePlan], int]:
    """Return the plans by method, and the rounds that ADMM took."""
    admm, rounds = solve_by_admm(
        houses, scenarios, keys.activation, options.time_limit_s, progress=lambda share: options.progress(0.5 * share)
    )
    plans = {}
    if _is_small(keys):
        plans["central"] = _solve(keys, houses, scenarios, options)
    plans["admm"] = admm
    options.progress(0.7)

    expected_value = _solve(keys, houses, scenarios.mean(), options)
    if not options.is_backtest:
        # Its cost on the planning scenarios depends on how near the houses come to its bids in each of them.
        expected_value = _solve(keys, houses, scenarios, options, expected_value.bids)
    plans["expected_value"] = expected_value
    plans["no_reserves"] = ReservePlan.without_reserves(houses.cheapest_kw(scenarios.mean_spot_per_mwh))
    plans["unoptimised"] = ReservePlan.without_reserves(houses.demand_kw)
    options.progress(0.9)
    return plans, rounds


def _add_actual_costs(
    result: DayResult,
    keys: ReserveKeys,
    houses: StorageHouses,
    plans: dict[str, ReservePlan],
    actual: Scenarios,
    options: SolveOptions,
) -> None:
    """Add each method's cost once the houses have replanned for the actual prices, and ADMM's schedules for them."""
    second_stages = {}
    for method, plan in plans.items():
        if plan.bids.reserve_kw.any():
            second_stages[method] = _solve(keys, houses, actual, options, plan.bids)
        else:
            second_stages[method] = plan
    result.costs["actual"] = {
        method: {"cost": plan.cost(actual, keys.imbalance_per_mwh)} for method, plan in second_stages.items()
    }
    charge_kw, increase_kw, decrease_kw = second_stages["admm"].profiles_kw[0]
    result.details["second_stage"] = {"charge_kw": charge_kw, "increase_kw": increase_kw, "decrease_kw": decrease_kw}


def _add_planning_costs(
    result: DayResult, keys: ReserveKeys, plans: dict[str, ReservePlan], scenarios: Scenarios
) -> None:
    """Add each method's mean cost on the planning scenarios, ahead of its actual cost."""
    costs = {method: round(plan.cost(scenarios, keys.imbalance_per_mwh), 4) for method, plan in plans.items()}
    result.costs = {"planning": {method: {"cost": cost} for method, cost in costs.items()}} | result.costs
    result.details["costs"] = {"central": None} | costs


def _add_replay(result: DayResult, houses: StorageHouses, plan: ReservePlan, scenarios: Scenarios, hz: Floats) -> None:
    """Add the lowest and the highest state of charge that any store reaches, in any scenario, under this frequency."""
    bought_by_scenario = (scenarios.reserve_per_mw_h > 0).astype(float)
    extremes = [
        replay(houses, profiles_kw, bought, hz)
        for profiles_kw, bought in zip(plan.profiles_kw, bought_by_scenario, strict=True)
    ]
    lowest_soc = np.min(extremes)
    highest_soc = np.max(extremes)
    result.details["replay"] = {"lowest_soc": lowest_soc, "highest_soc": highest_soc}
    result.notices.append(
        f"Against the measured frequency, the stores stay between {lowest_soc:.0%} and {highest_soc:.0%} full."
    )


def _add_weighted_variant(result: DayResult, keys: ReserveKeys, houses: StorageHouses, scenarios: Scenarios) -> None:
    """Add a row of figures for each of the file's weights, at the mean prices.

    The target for the reserve has the shape of the reserve price, and its mean is the houses' mean demand.
    """
    from dayahead.storage.weighted import sweep_weights

    spot = scenarios.mean_spot_per_mwh
    reserve = scenarios.mean_reserve_per_mw_h
    mean_demand_kw = houses.demand_kw.sum(axis=0).mean()
    target_kw = reserve / max(reserve.mean(), _SMALLEST_MEAN_PRICE_PER_MW_H) * mean_demand_kw
    # Dividing the price by the scale makes the cost count per real house, not per modelled one.
    bids_by_weight = sweep_weights(houses, spot / keys.houses.scale, target_kw, keys.weights)
    rows = []
    for weight, bids in zip(keys.weights, bids_by_weight, strict=True):
        if bids is None:  # The variant is only a comparison, so the plan stands without it.
            result.notices.append(f"The weighted variant lacks the weight {weight:g}, for which its solver failed.")
            continue
        rows.append(
            {
                "weight": weight,
                "mean_reserve_kw": float(bids.reserve_kw.mean()),
                "energy_cost": float(spot @ bids.energy_kw) / KWH_PER_MWH,
                "cost": float(spot @ bids.energy_kw - reserve @ bids.reserve_kw) / KWH_PER_MWH,
            }
        )
    result.details["weighted"] = rows


def _read_frequency(file: StorageFile[ReserveKeys], day: Day) -> Floats | None:
    """Return the measured frequency with a row of samples for each hour, or None if the file names none.

    It starts from the series' first row, whatever its date. Gaps, and the time after its end, count as 50 Hz.
    """
    source = file.keys.frequency
    if source is None:
        return None
    with file.yaml.blaming("frequency"):
        series = source.read_frequency(ZoneInfo("UTC"))
        if series.end_s - series.start_s < _SHORTEST_FREQUENCY_FILE_S:
            raise ValueError(f"{source.file} covers less than a day. Give a whole one")
    times_s = series.start_s + np.arange(day.steps * HOUR_S, dtype=float)
    each_second_hz = np.nan_to_num(series.at(times_s), nan=NOMINAL_HZ)
    samples_hz: Floats = each_second_hz.reshape(day.steps, _REPLAY_SAMPLES_AN_HOUR, -1).mean(axis=2)
    return samples_hz
