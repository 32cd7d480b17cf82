"""Plans one day of `plan tariff` or `plan contracts`, and runs each method's plan through many scenarios."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bspcore.arrays import Floats
from bspcore.settings import SettingError
from dayahead.storage import contracts, tariff
from dayahead.storage.intraday import DayCosts, ImbalanceModel, mean_costs
from dayahead.storage.scenarios import Scenarios
from flexbsp.planners.storage.file import StorageFile
from flexbsp.planners.storage.inputs import DayAheadInputs, RandomStream, SolveOptions
from flexbsp.planners.storage.keys import ContractComparisonKeys, RetailKeys, TariffKeys
from flexbsp.planners.storage.result import DayResult, MethodFigures

_RunDay = Callable[[Floats, Floats], DayCosts]
"""Runs one method's plan through a day, given that day's spot prices and load errors."""

_ROUNDING_PER_MWH = 1e-9


def plan_tariff(
    file: StorageFile[TariffKeys], inputs: DayAheadInputs, actual: Scenarios | None, options: SolveOptions
) -> DayResult:
    """Return the best tariff found, and its costs beside those of passing the spot price on and of two fixed rates."""
    keys = file.keys
    houses = inputs.houses
    scenarios = inputs.planning_scenarios(keys.scenarios)
    mean_spot = scenarios.mean_spot_per_mwh
    imbalance = ImbalanceModel(keys.imbalance_per_mwh, inputs.forecast.load_error_sigma_kw)
    with file.yaml.blaming():
        limits = _tariff_limits(keys, mean_spot)
    two_rates = limits.time_of_use(inputs.day.allowed((keys.day_rate,)))
    best = tariff.search_tariff(
        houses,
        mean_spot,
        limits,
        rivals=np.array([two_rates, mean_spot]),
        rng=inputs.rng(RandomStream.TARIFF_SEARCH),
        time_limit_s=options.time_limit_s,
        progress=lambda share: options.progress(share / 2),
    )
    bought_kw = {
        "pass_through": houses.mean_cheapest_total_kw(scenarios.spot_per_mwh),
        "time_of_use": houses.cheapest_kw(two_rates).sum(axis=0),
        "tariff": houses.cheapest_kw(best).sum(axis=0),
    }
    run_day = partial(tariff.run_day, houses, imbalance=imbalance)

    def pass_through(spot: Floats, load_error_kw: Floats) -> DayCosts:
        """The tariff is the day's own spot price."""
        return run_day(spot, bought_kw["pass_through"], spot, load_error_kw, discounts=False)

    methods: dict[str, _RunDay] = {
        "pass_through": pass_through,
        "time_of_use": partial(run_day, two_rates, bought_kw["time_of_use"], discounts=False),
        "tariff": partial(run_day, best, bought_kw["tariff"], discounts=False),
        "tariff_with_discounts": partial(run_day, best, bought_kw["tariff"], discounts=True),
    }
    return DayResult(
        costs=_run_scenarios(methods, keys, inputs, actual, options),
        hourly={"price_per_mwh": {"spot": mean_spot, "time_of_use": two_rates, "tariff": best}, "energy_kw": bought_kw},
        details={"tariff_per_mwh": best, "limits_per_mwh": vars(limits)},
    )


def plan_contracts(
    file: StorageFile[ContractComparisonKeys], inputs: DayAheadInputs, actual: Scenarios | None, options: SolveOptions
) -> DayResult:
    """Return what the aggregator buys under each contract, and what each costs it and the households."""
    keys = file.keys
    houses = inputs.houses
    scenarios = inputs.planning_scenarios(keys.scenarios)
    imbalance = ImbalanceModel(keys.imbalance_per_mwh, inputs.forecast.load_error_sigma_kw)
    by_name = contracts.make_contracts(
        houses, scenarios, imbalance, keys.margin_per_mwh, keys.rebate, options.time_limit_s
    )
    methods: dict[str, _RunDay] = {
        name: partial(contracts.run_day, houses, contract, imbalance=imbalance) for name, contract in by_name.items()
    }
    flat_per_mwh = {name: contract.rate_per_mwh for name, contract in by_name.items() if contract.plan_kw is not None}
    return DayResult(
        costs=_run_scenarios(methods, keys, inputs, actual, options),
        hourly={
            "price_per_mwh": {"spot": scenarios.mean_spot_per_mwh},
            "energy_kw": {name: contract.bought_kw for name, contract in by_name.items()},
        },
        details={"flat_per_mwh": flat_per_mwh},
    )


def _tariff_limits(keys: TariffKeys, spot_per_mwh: Floats) -> tariff.TariffLimits:
    """Return the file's limits on the tariff. Those that it leaves out are the expected spot price's."""
    limits = tariff.TariffLimits(
        lowest=float(spot_per_mwh.min() if keys.min_per_mwh is None else keys.min_per_mwh),
        highest=float(spot_per_mwh.max() if keys.max_per_mwh is None else keys.max_per_mwh),
        mean=float(spot_per_mwh.mean() if keys.mean_per_mwh is None else keys.mean_per_mwh),
    )
    if not limits.lowest - _ROUNDING_PER_MWH <= limits.mean <= limits.highest + _ROUNDING_PER_MWH:
        problem = f"{limits.mean:g} is not between {limits.lowest:g} and {limits.highest:g}. Give all three limits"
        raise SettingError(("mean_per_mwh",), problem)
    return limits


def _run_scenarios(
    methods: dict[str, _RunDay],
    keys: RetailKeys,
    inputs: DayAheadInputs,
    actual: Scenarios | None,
    options: SolveOptions,
) -> dict[str, MethodFigures]:
    """Return each method's mean costs on each set of scenarios. This is reported as the second half of the work."""
    scenario_sets = {}
    if not options.is_backtest:
        scenario_sets["planning"] = inputs.planning_scenarios(keys.scenarios)
        scenario_sets["fresh"] = inputs.fresh_scenarios(keys.fresh_scenarios)
    if actual is not None:
        scenario_sets["actual"] = actual
    costs: dict[str, MethodFigures] = {}
    for label, scenarios in scenario_sets.items():
        days = list(zip(scenarios.spot_per_mwh, scenarios.load_error_kw, strict=True))
        costs[label] = {}
        for method, run_day in methods.items():
            costs[label][method] = mean_costs([run_day(spot, load_error_kw) for spot, load_error_kw in days])
        options.progress(0.5 + 0.5 * len(costs) / len(scenario_sets))
    return costs
