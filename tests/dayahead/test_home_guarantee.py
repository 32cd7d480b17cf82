"""The plans replayed on the simulated homes' own physics and controller."""

import functools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from dayahead.homes.planner import plan_home
from flexbsp.planners.homes.typical import SUMMER_C, typical_home
from loads.homes.stores import EnergyStores
from loads.homes.tables import DayTables
from tests.support.homes import odd_home, problem

RISK = 0.05


@functools.cache
def street():
    typical = [
        problem(
            typical_home(number, 1, 15).model_dump(),
            reserve_price_per_kwh=1,
            symmetric_reserve=True,
            outdoor={"forecast_c": SUMMER_C, "sigma_c": 0.5},
        )
        for number in (1, 2)
    ]
    plans = [plan_home(home) for home in (*typical, *map(odd_home, (8, 9, 14, 17, 20)))]
    assert {plan.status for plan in plans} == {"planned"}
    return plans


def replay(plan, called, error_kw=0.0, error_c=0.0):
    """Return the home's power and its devices' states, with each step's reserve called by a share from -1 to 1."""
    home, schedule = plan.home, plan.schedule
    stores, tables = EnergyStores([home]), DayTables.of(0, [home], [schedule])
    needed_kw = called * np.where(called > 0, schedule.reserve_increase_kw, schedule.reserve_decrease_kw) - error_kw
    headroom_kw = np.where(needed_kw[:, None] > 0, tables.device_kw[1], tables.device_kw[-1]) - tables.device_kw[0]
    moved_kw = headroom_kw * (needed_kw / headroom_kw.sum(axis=1)).clip(0, 1)[:, None]
    states = [stores.start]
    for device_kw, outdoor_c in zip(tables.device_kw[0] + moved_kw, home.outdoor_c + error_c, strict=True):
        states.append(stores.after(states[-1], device_kw, outdoor_c, home.step_h))
    return schedule.power_kw + error_kw + moved_kw.sum(axis=1), np.array(states[1:]), stores, tables


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.floats(-1, 1) | st.sampled_from([-1.0, 1.0]), min_size=1, max_size=96), st.floats(-1, 1))
@example([1.0], -1)
@example([-1.0], 1)
@example([1.0, -1.0], 0)
def test_any_call_within_the_reserve_is_delivered_and_breaks_no_limit(pattern, share_of_margin):
    called = np.resize(pattern, 96)
    for plan in street():
        home, schedule = plan.home, plan.schedule
        power_kw, states, stores, tables = replay(plan, called, share_of_margin * home.margin_kw)
        asked_kw = called * np.where(called > 0, schedule.reserve_increase_kw, schedule.reserve_decrease_kw)
        assert power_kw == pytest.approx(schedule.power_kw + asked_kw, abs=1e-5)
        assert -home.max_export_kw - 1e-5 <= power_kw.min() <= power_kw.max() <= home.max_import_kw + 1e-5
        soc, temperature_c = states[:, stores.batteries], states[:, stores.thermal]
        assert ((stores.soc_min - 1e-5 <= soc) & (soc <= stores.soc_max + 1e-5)).all()
        assert ((tables.min_c <= temperature_c) & (temperature_c <= tables.max_c)).all()


def test_calling_more_than_the_reserve_is_not_delivered():
    plan = street()[0]
    power_kw, *_ = replay(plan, np.full(96, 1.5))
    assert (power_kw - plan.schedule.power_kw).sum() < 1.2 * plan.schedule.reserve_increase_kw.sum()


@pytest.mark.parametrize("side", [-1, 1])
def test_under_gaussian_errors_each_chance_constraint_breaks_no_more_often_than_the_risk(side):
    plan, rng, days = street()[0], np.random.default_rng(1), 400
    home, schedule = plan.home, plan.schedule
    asked_kw = schedule.power_kw + side * schedule.reserve_increase_kw
    short, uncomfortable = np.zeros(96), np.zeros(96)
    for _ in range(days):
        errors = rng.standard_normal((2, 96)) * [home.sigma_kw, home.sigma_c]
        power_kw, states, stores, tables = replay(plan, np.full(96, float(side)), *errors)
        short += side * (asked_kw - power_kw) > 1e-6
        temperature_c = states[:, stores.thermal]
        uncomfortable += ((temperature_c < tables.min_c) | (temperature_c > tables.max_c))[:, 0]
    print(f"margin outrun in {short.mean() / days:.2%} of steps; comfort in at most {uncomfortable.max() / days:.2%}")
    # The margin is exact, so its rate is the risk itself, give or take three standard errors of the sample.
    assert short.mean() / days == pytest.approx(RISK, abs=3 * np.sqrt(RISK * (1 - RISK) / (96 * days)))
    assert uncomfortable.max() / days <= RISK
