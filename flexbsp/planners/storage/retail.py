"""One day of `plan tariff` or `plan contracts`: each method's plan, played through many scenarios."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bspcore.arrays import Floats
from bspcore.settings import SettingError
from dayahead.storage import contracts, tariff
from dayahead.storage.intraday import Accounts, Balancing, mean_accounts
from dayahead.storage.scenarios import Scenarios
from flexbsp.planners.storage.file import Eve, StorageFile
from flexbsp.planners.storage.keys import ContractsKeys, RetailKeys, TariffKeys
from flexbsp.planners.storage.result import DayResult, Effort, Figures

Method = Callable[[Floats, Floats], Accounts]
"""Plays a day, given its spot prices and its surprise."""


def plan_tariff(given: StorageFile[TariffKeys], eve: Eve, actual: Scenarios | None, effort: Effort) -> DayResult:
    keys, houses, scenarios = given.keys, eve.houses, eve.planning(given.keys.scenarios)
    spot = scenarios.mean().spot_per_mwh[0]
    balancing = Balancing(keys.imbalance_per_mwh, eve.forecast.surprise_sigma_kw)
    with given.file.blaming():
        limits = _limits(keys, spot)
    two_rates = limits.time_of_use(eve.day.allowed((keys.day_rate,)))
    rivals = np.array([two_rates, spot])
    found = tariff.search_tariff(
        houses, spot, limits, rivals, eve.rng(3), effort.time_limit_s, lambda share: effort.advance(share / 2)
    )
    bought_kw = {
        "pass_through": houses.cheapest_kw(scenarios.spot_per_mwh[:, None]).sum(axis=1).mean(axis=0),
        "time_of_use": houses.cheapest_kw(two_rates).sum(axis=0),
        "tariff": houses.cheapest_kw(found).sum(axis=0),
    }

    def play(name: str, prices: Floats | None, discounts: bool, came: Floats, surprise_kw: Floats) -> Accounts:
        charged = came if prices is None else prices
        return tariff.run_day(houses, charged, bought_kw[name], came, surprise_kw, balancing, discounts=discounts)

    methods: dict[str, Method] = {
        "pass_through": partial(play, "pass_through", None, False),
        "time_of_use": partial(play, "time_of_use", two_rates, False),
        "tariff": partial(play, "tariff", found, False),
        "tariff_with_discounts": partial(play, "tariff", found, True),
    }
    hourly = {"price_per_mwh": {"spot": spot, "time_of_use": two_rates, "tariff": found}, "energy_kw": bought_kw}
    more = {"tariff_per_mwh": found, "limits_per_mwh": vars(limits)}
    return DayResult(_judge(methods, keys, eve, actual, effort), hourly, more)


def plan_contracts(given: StorageFile[ContractsKeys], eve: Eve, actual: Scenarios | None, effort: Effort) -> DayResult:
    keys, houses, scenarios = given.keys, eve.houses, eve.planning(given.keys.scenarios)
    balancing = Balancing(keys.imbalance_per_mwh, eve.forecast.surprise_sigma_kw)
    made = contracts.make_contracts(houses, scenarios, balancing, keys.margin_per_mwh, keys.rebate, effort.time_limit_s)
    methods: dict[str, Method] = {
        name: partial(contracts.run_day, houses, contract, balancing=balancing) for name, contract in made.items()
    }
    hourly = {
        "price_per_mwh": {"spot": scenarios.mean().spot_per_mwh[0]},
        "energy_kw": {name: contract.bought_kw for name, contract in made.items()},
    }
    more = {"flat_per_mwh": {name: each.rate_per_mwh for name, each in made.items() if each.plan_kw is not None}}
    return DayResult(_judge(methods, keys, eve, actual, effort), hourly, more)


def _limits(keys: TariffKeys, spot: Floats) -> tariff.Limits:
    """Those that are not given are the expected spot price's."""
    pairs = ((keys.min_per_mwh, spot.min()), (keys.max_per_mwh, spot.max()), (keys.mean_per_mwh, spot.mean()))
    limits = tariff.Limits(*(float(own if given is None else given) for given, own in pairs))
    if not limits.lowest - 1e-9 <= limits.mean <= limits.highest + 1e-9:
        problem = f"{limits.mean:g} is not between {limits.lowest:g} and {limits.highest:g}. Give all three limits"
        raise SettingError(("mean_per_mwh",), problem)
    return limits


def _judge(
    methods: dict[str, Method], keys: RetailKeys, eve: Eve, actual: Scenarios | None, effort: Effort
) -> dict[str, Figures]:
    sets = {"planning": eve.planning(keys.scenarios), "fresh": eve.fresh(keys.fresh_scenarios)}
    sets = ({} if effort.is_backtest else sets) | ({"actual": actual} if actual else {})
    judged: dict[str, Figures] = {}
    for label, scenarios in sets.items():
        days = list(zip(scenarios.spot_per_mwh, scenarios.surprise_kw, strict=True))
        judged[label] = {name: mean_accounts([play(*day) for day in days]) for name, play in methods.items()}
        effort.advance(0.5 + 0.5 * len(judged) / len(sets))
    return judged
