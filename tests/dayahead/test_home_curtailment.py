"""Generation that a home can neither use nor export, in the plan, its check and the simulated homes."""

from dataclasses import replace

import numpy as np
import pytest

from bspcore.times import INTERVAL_S
from dayahead.homes.check import faults
from dayahead.homes.intraday import idle_schedule, rest_of_day
from dayahead.homes.planner import plan_home
from tests.support.homes import BATTERY, BOTH_SOLVERS, COOLER, LOSSLESS, fleet_following, planned, problem

SUN_KW = np.array([0] * 9 + [2, 4, 7, 7, 4, 2] + [0] * 9)
SUNNY = {
    "max_export_kw": 2,
    "base_load": {"forecast_kw": 1},
    "generators": [{"name": "roof", "forecast_kw": SUN_KW.tolist()}],
}
"""It imports 18 kWh, and has 20 kWh over, of which it can export 10."""
UNSURE_SUN = [{"name": "roof", "forecast_kw": SUN_KW.tolist(), "sigma_kw": (0.1 * SUN_KW).tolist()}]
HOURLY = {"step_minutes": 60, "export_price_per_kwh": 0.05}


@BOTH_SOLVERS
@pytest.mark.parametrize(("max_export_kw", "exported_kwh"), [(2, 10), (0, 0), (6, 20)])
def test_only_what_cannot_be_exported_is_curtailed(exact, max_export_kw, exported_kwh):
    plan = planned(SUNNY | {"max_export_kw": max_export_kw}, exact, **HOURLY)
    assert (plan.status, plan.schedule.cost) == ("planned", pytest.approx(0.2 * 18 - 0.05 * exported_kwh))
    assert plan.schedule.curtailed_kw == pytest.approx((SUN_KW - 1 - max_export_kw).clip(0), abs=1e-6)
    assert plan.schedule.bound == pytest.approx(plan.schedule.cost, abs=1e-5)


@BOTH_SOLVERS
def test_a_battery_and_a_car_take_what_they_can_before_any_is_curtailed(exact):
    car = {"name": "car", "capacity_kwh": 30, "soc_increase": 0.1, "max_kw": 3, "efficiency": 1}
    battery = LOSSLESS | {"max_discharge_cycles": 2}  # It can empty itself before the sun rises, and again after.
    schedule = planned(SUNNY | {"batteries": [battery], "vehicles": [car]}, exact, **HOURLY).schedule
    assert schedule.curtailed_kw.sum() == pytest.approx(10 - 5 - 3, abs=1e-4)
    assert schedule.cost == pytest.approx(0.2 * (18 - 2.5 - 5) - 0.05 * 10, abs=1e-4)


@BOTH_SOLVERS
def test_a_room_is_not_chilled_beyond_its_band_to_use_up_a_surplus(exact):
    home = SUNNY | {"max_export_kw": 3, "thermal_loads": [COOLER | {"max_kw": 4, "min_c": 23.5, "max_c": 24.5}]}
    plan = planned(home, exact, **HOURLY)
    assert plan.status == "planned"
    assert 0 < plan.schedule.curtailed_kw.sum() < 6


@BOTH_SOLVERS
def test_a_negative_price_curtails_more_only_if_the_owner_asks(exact):
    prices = {"step_minutes": 60, "export_price_per_kwh": [0.05] * 12 + [-0.1] * 12}
    as_needed = planned(SUNNY, exact, **prices).schedule
    when_it_pays = planned(SUNNY | {"curtail_when_it_pays": True}, exact, **prices).schedule
    assert (as_needed.curtailed_kw.sum(), as_needed.cost) == pytest.approx((10, 3.6 - 0.25 + 0.5))
    assert (when_it_pays.curtailed_kw.sum(), when_it_pays.cost) == pytest.approx((15, 3.6 - 0.25))


@BOTH_SOLVERS
def test_exports_that_earn_nothing_are_not_curtailed(exact):
    car = {"name": "car", "capacity_kwh": 40, "soc_increase": 0.2, "max_kw": 7, "min_kw": 1.4}
    schedule = planned(SUNNY | {"curtail_when_it_pays": True, "vehicles": [car]}, exact, step_minutes=60).schedule
    is_curtailing = schedule.curtailed_kw > 1e-6
    assert is_curtailing.any()
    assert schedule.power_kw[is_curtailing] == pytest.approx(-2)


@pytest.mark.parametrize("car_hours", ["00:00-24:00", "02:00-03:00"], ids=["planned", "relaxed"])
def test_a_home_that_can_take_its_surplus_is_planned_as_in_the_paper(car_hours):
    car = {"name": "car", "capacity_kwh": 40, "soc_increase": 0.2, "max_kw": 3, "allowed": car_hours}
    battery = BATTERY | {"capacity_kwh": 20, "max_charge_kw": 5}
    home = problem(SUNNY | {"batteries": [battery], "vehicles": [car]}, reserve_price_per_kwh=1, **HOURLY)
    plan = plan_home(home)
    assert not plan.schedule.curtailed_kw.any()
    assert plan.schedule.cost == pytest.approx(plan_home(replace(home, generation=None)).schedule.cost)


@BOTH_SOLVERS
def test_the_inverter_holds_the_margin_while_it_curtails(exact):
    plan = planned(SUNNY | {"max_export_kw": 0, "generators": UNSURE_SUN}, exact, **HOURLY)
    assert (plan.status, plan.schedule.cost) == ("planned", pytest.approx(3.6))
    assert plan.schedule.inverter_margin_kw == pytest.approx(plan.home.margin_kw, abs=1e-6)


@BOTH_SOLVERS
def test_the_grid_takes_the_error_only_where_nothing_is_curtailed(exact):
    plan = planned(SUNNY | {"generators": UNSURE_SUN}, exact, **HOURLY)
    assert (plan.status, [shortfall.limit for shortfall in plan.shortfalls]) == ("relaxed", ["margin"])
    assert np.flatnonzero(plan.home.grid_margin_kw).tolist() == [9, 14]
    assert plan.schedule.curtailed_kw.sum() == pytest.approx(10)


@BOTH_SOLVERS
def test_an_inverter_with_no_output_left_cannot_cancel_a_fall_in_the_load(exact):
    home = {
        "curtail_when_it_pays": True,
        "base_load": {"forecast_kw": 1, "sigma_kw": 0.1},
        "generators": [{"name": "turbine", "forecast_kw": 3}],
    }
    plan = planned(home, exact, step_minutes=60, import_price_per_kwh=-0.1)
    assert plan.status == "planned"
    assert plan.schedule.curtailed_kw == pytest.approx(3 - 0.164485, abs=1e-5)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"curtailed_kw": 0.5}, "the curtailed surplus"),
        ({"curtailed_kw": -0.5}, "the home's power"),
        ({"inverter_margin_kw": 0.1}, "the inverter's margin"),
        ({"inverter_margin_kw": 0.1}, "the margin that the inverter leaves"),
    ],
)
def test_the_checker_finds_tampered_curtailment(change, fault):
    plan = planned(SUNNY, **HOURLY)
    tampered = replace(plan.schedule, **{name: getattr(plan.schedule, name) + by for name, by in change.items()})
    assert any(found.startswith(fault) for found in faults(plan.home, tampered))


def test_the_checker_lets_no_home_curtail_that_may_not():
    assert faults(problem(SUNNY, **HOURLY), planned(SUNNY, **HOURLY).schedule)[0].startswith("the curtailed power")


def test_the_afternoon_alone_is_curtailed_as_it_is_in_the_whole_day():
    afternoon = rest_of_day(problem(SUNNY, **HOURLY), 12)
    for schedule in (plan_home(afternoon).schedule, idle_schedule(afternoon)):
        assert schedule.curtailed_kw == pytest.approx([4, 1] + [0] * 10)


@pytest.mark.parametrize("called", [(1,), (-1,), (1, -1, 0, -1)])
def test_a_simulated_home_that_curtails_delivers_its_reserve_whenever_its_error_is_within_the_margin(
    called, monkeypatch
):
    home = SUNNY | {"max_export_kw": 0, "generators": UNSURE_SUN, "batteries": [BATTERY | {"soc_end": 0.5}]}
    plan = planned(home, reserve_price_per_kwh=0.5)
    schedule = plan.schedule
    assert plan.status == "planned"
    assert schedule.inverter_margin_kw.sum() / 4 > 3, "the battery alone could not hold that in both directions"
    assert (schedule.reserve_increase_kw + schedule.reserve_decrease_kw).sum() / 4 > 3
    called = np.resize(called, 96)
    asked_kw = called * np.where(called > 0, schedule.reserve_increase_kw, schedule.reserve_decrease_kw)
    fleet = fleet_following(plan, np.resize([1.6, -1.6, 0.5], 96), monkeypatch)
    for step in range(96):
        fleet.decide({"delta_kw": asked_kw[[step]]}, step * INTERVAL_S)
        assert fleet.power_kw == pytest.approx(schedule.power_kw[step] + asked_kw[step], abs=1e-5), step
        fleet.advance((step + 1) * INTERVAL_S)
    assert (fleet.violations, fleet.figures()["guard_overrules"]) == (0, 0)
