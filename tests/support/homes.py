"""Homes to plan: small ones by their keys, and odd ones at random."""

import numpy as np
import pytest

from dayahead.homes.planner import plan_home
from flexbsp.planners.homes.file import HomeProblems, HomesKeys
from loads.homes.fleet import HomeFleet
from loads.homes.tables import DayTables

BOTH_SOLVERS = pytest.mark.parametrize("exact", [False, True], ids=["fast", "exact"])
BATTERY = {"name": "battery", "capacity_kwh": 5, "max_charge_kw": 3, "max_discharge_kw": 3}
LOSSLESS = BATTERY | {"charge_efficiency": 1, "discharge_efficiency": 1, "soc_min": 0, "soc_max": 1}
COOLER = {"name": "cooler", "mode": "cool", "resistance_c_per_kw": 2.5, "capacitance_kwh_per_c": 4, "efficiency": 2}
COOLER |= {"max_kw": 2, "start_c": 24, "min_c": 22, "max_c": 26}
FRIDGE = COOLER | {"name": "fridge", "inside": "cooler", "resistance_c_per_kw": 300, "capacitance_kwh_per_c": 0.02}
FRIDGE |= {"max_kw": 0.1, "start_c": 5, "min_c": 3, "max_c": 7}


def file_keys(*homes, **keys):
    """Return the keys of a file with these homes on a hot day, filling in what they leave out."""
    homes = [{"name": f"h{index}", "max_import_kw": 6} | home for index, home in enumerate(homes)]
    day = {"start": "2026-07-15", "timezone": "Europe/Rome", "import_price_per_kwh": 0.2, "outdoor": {"forecast_c": 29}}
    return day | {"homes": homes} | keys


def problem(home, **keys):
    parsed = HomesKeys.model_validate(file_keys(home, **keys))
    return HomeProblems(parsed, parsed.day()).homes[0]


def planned(home, exact=False, **keys):
    return plan_home(problem(home, **keys), exact=exact)


class _ScriptedErrors:
    """Stands in for a fleet's random numbers: one error of the power for each interval, and none of the weather."""

    def __init__(self, sigmas):
        self._sigmas = iter(sigmas)

    def standard_normal(self, count=None):
        return 0.0 if count is None else np.full(count, next(self._sigmas))


def fleet_following(plan, error_sigmas, monkeypatch):
    """Return one simulated home whose day starts at time 0, with so many standard deviations of error in each step.

    It advances by a whole interval at a time, which gives the same states as 900 seconds at a steady power.
    """
    monkeypatch.setattr("loads.homes.fleet._STEP_H", plan.home.step_h)
    fleet = HomeFleet([plan.home], 0, _ScriptedErrors(error_sigmas))
    fleet.follow(DayTables.of(0, [plan.home], [plan.schedule]), 0)
    return fleet


def odd_home(seed, step_minutes=15):
    """Return a random mix of devices, with prices that may go negative and exports that may pay more than imports."""
    rng = np.random.default_rng(seed)
    prices = (0.12 + 0.1 * np.sin(np.arange(24) / 2 + seed) + rng.normal(0, 0.04, 24)).round(3)
    sun = (np.sin((np.arange(24) - 6) / 4.2).clip(0) * rng.uniform(0, 3)).round(3)

    def phase():
        steps, mean_kw = int(rng.integers(1, 4)), rng.uniform(0.2, 1.5)
        energy_kwh = mean_kw * steps * step_minutes / 60
        limits = {"min_kw": mean_kw * rng.choice([0, 0.5]), "max_kw": mean_kw * rng.choice([1, 1.5])}
        return {"energy_kwh": energy_kwh, "steps": steps, "max_delay_steps": int(rng.integers(3))} | limits

    def battery(index):
        soc = {"soc_start": rng.uniform(0.3, 0.7), "soc_end": rng.choice([None, 0.4])}
        return BATTERY | {"name": f"b{index}", "capacity_kwh": rng.uniform(4, 10)} | soc

    home = {
        "max_import_kw": rng.choice([4.5, 9]),
        "max_export_kw": 3.2,
        "base_load": {"forecast_kw": 0.3, "sigma_kw": 0.01},
        "generators": [{"name": "pv", "forecast_kw": sun.tolist(), "sigma_kw": (0.02 * sun).tolist()}],
        "appliances": [
            {
                "name": f"a{index}",
                "allowed": rng.choice(["07:00-18:00", "20:00-10:00"]),
                "phases": [phase() for _ in range(3)],
            }
            for index in range(rng.integers(3))
        ],
        "vehicles": [{"name": "car", "capacity_kwh": 20, "soc_increase": 0.4, "max_kw": 3.3, "allowed": "19:00-07:00"}],
        "batteries": [battery(index) for index in range(rng.integers(1, 3))],
        "thermal_loads": [FRIDGE, COOLER][rng.integers(3) :],
    }
    return problem(
        home,
        step_minutes=step_minutes,
        import_price_per_kwh=prices.tolist(),
        export_price_per_kwh=rng.choice([0, 0.06]) or (prices - 0.03).tolist(),
        reserve_price_per_kwh=rng.choice([0.03, 0.5]),
        symmetric_reserve=bool(rng.integers(2)),
        outdoor={"forecast_c": 29, "sigma_c": 0.2},
    )
