"""A car's least power, and a heat pump whose efficiency changes through the day."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from bspcore.times import INTERVAL_S
from dayahead.homes.check import faults
from dayahead.homes.intraday import rest_of_day
from dayahead.homes.plan import DevicePlan, temperature_paths
from dayahead.homes.planner import plan_home
from loads.homes.plan_files import PlanFiles, StoredPlan
from loads.homes.tables import PLANNED, DayTables
from tests.support.homes import BOTH_SOLVERS, fleet_following, odd_home, planned, problem

CAR = {"name": "car", "capacity_kwh": 40, "soc_increase": 0.2, "max_kw": 7, "min_kw": 4, "efficiency": 1}
RISING = {"step_minutes": 60, "import_price_per_kwh": [0.1 + hour / 100 for hour in range(24)]}
HEAT_PUMP = {"name": "pump", "mode": "heat", "resistance_c_per_kw": 5, "capacitance_kwh_per_c": 2, "max_kw": 3}
HEAT_PUMP |= {"start_c": 20, "min_c": 20, "max_c": 20, "efficiency": [2] * 12 + [4] * 12}
FROST = {"outdoor": {"forecast_c": 0}}


@BOTH_SOLVERS
@pytest.mark.parametrize(("min_kw", "power_kw"), [(0, [7, 1]), (1.5, [6.5, 1.5]), (4, [4, 4])])
def test_a_car_draws_nothing_or_at_least_its_least_power(exact, min_kw, power_kw):
    plan = planned({"max_import_kw": 11, "vehicles": [CAR | {"min_kw": min_kw}]}, exact, **RISING)
    assert plan.status == "planned"
    assert plan.schedule.devices["car"].power_kw == pytest.approx(power_kw + [0] * 22, abs=1e-5)


@BOTH_SOLVERS
def test_a_car_cannot_trickle_on_a_small_surplus(exact):
    sun = [{"name": "pv", "forecast_kw": [0] * 8 + [1] * 8 + [0] * 8}]
    plan = planned({"max_export_kw": 3, "generators": sun, "vehicles": [CAR]}, exact, step_minutes=60)
    assert plan.schedule.cost == pytest.approx(0.2 * (8 - 2))


@BOTH_SOLVERS
@pytest.mark.parametrize(("min_kw", "soc_increase", "drawn_kwh"), [(7, 0.2, 14), (4, 0.025, 4), (5, 0.2, 10)])
def test_an_energy_that_whole_steps_cannot_make_is_rounded_up_and_reported(exact, min_kw, soc_increase, drawn_kwh):
    car = CAR | {"min_kw": min_kw, "soc_increase": soc_increase}
    plan = planned({"max_import_kw": 11, "vehicles": [car]}, exact, **RISING)
    (shortfall,) = plan.shortfalls
    assert (plan.status, shortfall.limit) == ("relaxed", "min_kw")
    assert shortfall.amount == pytest.approx(drawn_kwh - 40 * soc_increase)
    assert plan.schedule.devices["car"].power_kw.sum() == pytest.approx(drawn_kwh)


@BOTH_SOLVERS
@pytest.mark.parametrize(
    ("car", "max_import_kw", "short_kwh"),
    [({}, 3, 8), ({"min_kw": 7, "allowed": "05:00-06:00"}, 11, 1), ({"soc_increase": 0.15}, 5, 1)],
    ids=["connection below min_kw", "window too short", "one step too little and two too much"],
)
def test_a_car_that_its_least_power_holds_back_ends_short(exact, car, max_import_kw, short_kwh):
    plan = planned({"max_import_kw": max_import_kw, "vehicles": [CAR | car]}, exact, **RISING)
    assert [(each.limit, each.amount) for each in plan.shortfalls] == [("soc_increase", pytest.approx(short_kwh))]
    assert plan.schedule.bound == pytest.approx(plan.schedule.cost, abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_two_solvers_agree_on_odd_homes_whose_cars_have_a_least_power(seed):
    home = odd_home(seed, 60)
    # Batteries are what makes the reference solver slow.
    home = replace(home, vehicles=(replace(home.vehicles[0], min_kw=2.5),), batteries=(), sigma_kw=np.zeros(24))
    quick, reference = (plan_home(home, exact=exact).schedule for exact in (False, True))
    assert quick.bound - 1e-4 <= reference.cost
    assert quick.cost == pytest.approx(reference.cost, rel=0.01, abs=0.02)


def test_what_is_left_of_a_charge_late_in_the_day_keeps_the_least_power():
    last_hour = rest_of_day(problem({"vehicles": [CAR]}), 92)
    assert sorted(plan_home(last_hour).schedule.devices["car"].power_kw) == pytest.approx([0, 0, 0, 4])


def test_the_checker_finds_a_car_below_its_least_power():
    plan = planned({"vehicles": [CAR]}, **RISING)
    trickle = replace(plan.schedule, devices={"car": DevicePlan(np.full(24, 8 / 24))})
    assert any(found.startswith("car: min_kw") for found in faults(plan.home, trickle))


@BOTH_SOLVERS
def test_a_heat_pump_draws_half_as_much_when_it_is_twice_as_efficient(exact):
    # Holding 20 °C over the outdoors through 5 °C/kW takes 4 kW of heat.
    plan = planned({"thermal_loads": [HEAT_PUMP]}, exact, step_minutes=60, **FROST)
    assert plan.schedule.devices["pump"].power_kw == pytest.approx([2] * 12 + [1] * 12, abs=1e-5)
    assert temperature_paths(plan.home, plan.schedule)["pump"][1] == pytest.approx(20, abs=1e-5)


def test_a_simulated_heat_pump_has_the_efficiency_that_was_planned_with(monkeypatch):
    plan = planned({"thermal_loads": [HEAT_PUMP | {"min_c": 19, "max_c": 22}]}, **FROST)
    planned_c = temperature_paths(plan.home, plan.schedule)["pump"][1]
    fleet = fleet_following(plan, np.zeros(96), monkeypatch)
    for step in range(60):
        fleet.decide(None, step * INTERVAL_S)
        fleet.advance((step + 1) * INTERVAL_S)
    fleet.decide(None, 60 * INTERVAL_S)
    assert fleet.state_at(60 * INTERVAL_S, PLANNED) == pytest.approx(planned_c[59])
    assert fleet.state_at(96 * INTERVAL_S, PLANNED) == pytest.approx(planned_c[95])


def test_a_stored_plan_keeps_the_efficiencies_and_the_inverters_margin(tmp_path):
    sun = [{"name": "pv", "forecast_kw": 9, "sigma_kw": 0.5}]
    plan = planned({"thermal_loads": [HEAT_PUMP], "generators": sun}, **FROST)
    files, day = PlanFiles(tmp_path, "one home"), date(2026, 7, 15)
    files.save(day, StoredPlan(DayTables.of(0, [plan.home], [plan.schedule]), np.array([20.0]), is_final=True))
    tables = files.load(day).tables
    assert tables.c_per_kw[[0, -1], 0].tolist() == [10, 20]
    assert tables.error_past_the_inverters_kw(0, np.array([1.0])) == pytest.approx(1 - 0.5 * 1.64485, abs=1e-4)
