"""The homes' two solvers, the relaxing of limits, and the checker."""

import json
from dataclasses import replace

import numpy as np
import pytest

from dayahead.homes import fast, planner
from dayahead.homes.check import faults
from dayahead.homes.plan import soc_paths
from dayahead.homes.planner import plan_home
from flexbsp.planners.homes.file import HomesFile
from tests.support.homes import BATTERY, BOTH_SOLVERS, COOLER, LOSSLESS, odd_home, planned, problem


@pytest.mark.parametrize("case", ["paper", "market", "winter"])
def test_the_shared_homes_are_within_half_a_percent_of_the_best_known(shared_data, case):
    cases = shared_data.parent / "cases"
    expected = json.loads((cases / f"homes-{case}.expected.json").read_text())
    for home in HomesFile(cases / f"homes-{case}.json").problems().homes:
        plan, known = plan_home(home), expected[home.name]
        print(f"{case} {home.name}: {plan.schedule.cost:.4f} against {known['cost']}")
        assert plan.status == "planned"
        assert known["bound"] - 1e-4 <= plan.schedule.cost <= known["cost"] + max(0.005 * abs(known["cost"]), 0.01)
        assert plan.schedule.bound <= known["cost"] + 1e-4


@pytest.mark.parametrize("seed", range(8))
def test_the_two_solvers_agree_on_odd_homes(seed):
    quick, reference = (plan_home(odd_home(seed, 60), exact=exact) for exact in (False, True))
    assert quick.status == reference.status != "infeasible"
    assert quick.schedule.bound - 1e-4 <= reference.schedule.cost
    assert reference.schedule.bound - 1e-4 <= quick.schedule.cost
    assert quick.schedule.cost == pytest.approx(reference.schedule.cost, rel=0.01, abs=0.02)


@BOTH_SOLVERS
def test_a_home_with_no_devices_pays_for_its_base_load(exact):
    plan = planned({"base_load": {"forecast_kw": 0.5}}, exact)
    assert (plan.status, plan.schedule.cost) == ("planned", pytest.approx(2.4))


@BOTH_SOLVERS
def test_a_battery_sells_its_whole_range_as_reserve_less_the_margins(exact):
    # 5 kWh of range, less 24 h of margin each way at 1.645 sigma; the load itself costs 4.8, less the 2.5 kWh stored.
    home = {"base_load": {"forecast_kw": 1, "sigma_kw": 0.01}, "batteries": [LOSSLESS]}
    schedule = planned(home, exact, reserve_price_per_kwh=1, step_minutes=60).schedule
    margin_kwh = 24 * 0.01 * 1.64485
    assert schedule.cost == pytest.approx(0.2 * (24 - 2.5 + margin_kwh) - (5 - 2 * margin_kwh), abs=1e-3)


@BOTH_SOLVERS
def test_an_appliance_waits_between_phases_for_the_cheap_quarter_hour(exact):
    phases = [{"energy_kwh": 0.5, "steps": 1}, {"energy_kwh": 0.25, "steps": 1, "max_delay_steps": 3}]
    home = {"appliances": [{"name": "washer", "allowed": "23:00-02:00", "phases": phases}]}
    schedule = planned(home, exact, import_price_per_kwh=[0.01, 0.3, 0.3, 0.3] * 24).schedule
    assert schedule.devices["washer"].phase_starts == (0, 4)
    assert schedule.cost == pytest.approx(0.0075)


@BOTH_SOLVERS
def test_a_full_battery_burns_no_energy_at_negative_prices(exact):
    home = {"max_export_kw": 6, "generators": [{"name": "pv", "forecast_kw": 5}]}
    home["batteries"] = [BATTERY | {"soc_start": 0.9, "max_discharge_kw": 0}]
    schedule = planned(home, exact, import_price_per_kwh=-0.06, export_price_per_kwh=-0.06, step_minutes=60).schedule
    assert schedule.devices["battery"].power_kw == pytest.approx(0, abs=1e-6)


@BOTH_SOLVERS
def test_an_export_price_above_the_import_price_is_no_money_machine(exact):
    home = {"max_export_kw": 3, "base_load": {"forecast_kw": 1}}
    assert planned(home, exact, export_price_per_kwh=0.5, step_minutes=60).schedule.cost == pytest.approx(4.8)


@BOTH_SOLVERS
def test_the_battery_is_left_as_full_as_asked(exact):
    home = {"base_load": {"forecast_kw": 1}, "batteries": [LOSSLESS | {"soc_end": 0.8}]}
    assert planned(home, exact, step_minutes=60).schedule.cost == pytest.approx(0.2 * (24 + 1.5))


@BOTH_SOLVERS
def test_a_phase_too_large_for_the_connection_is_named_with_its_shortfall(exact):
    oven = {"name": "oven", "phases": [{"energy_kwh": 4, "steps": 1}]}
    plan = planned(
        {"max_import_kw": 3, "base_load": {"forecast_kw": 0.2}, "appliances": [oven]}, exact, step_minutes=60
    )
    (shortfall,) = plan.shortfalls
    assert (plan.status, plan.schedule) == ("infeasible", None)
    assert (shortfall.device, shortfall.limit, shortfall.amount) == ("oven", "max_import_kw", pytest.approx(1.2))


@pytest.mark.parametrize(
    ("home", "device", "limit", "amount"),
    [
        (
            {"appliances": [{"name": "a", "allowed": "08:00-09:00", "phases": [{"energy_kwh": 1, "steps": 6}]}]},
            "a",
            "allowed",
            2,
        ),
        ({"appliances": [{"name": "a", "phases": [{"energy_kwh": 1, "steps": 1, "max_kw": 2}]}]}, "a", "max_kw", 0.5),
        ({"base_load": {"forecast_kw": -5}, "max_export_kw": 3}, "base_load", "max_export_kw", 2),
        ({"base_load": {"forecast_kw": 0.5, "sigma_kw": 1}}, "forecast errors", "max_export_kw", 1.1448536),
    ],
)
def test_other_homes_with_no_plan(home, device, limit, amount):
    plan = planned(home)
    assert plan.status == "infeasible"
    assert [(s.device, s.limit, s.amount) for s in plan.shortfalls] == [(device, limit, pytest.approx(amount))]


def test_a_battery_that_starts_too_empty_recovers_and_is_marked():
    plan = planned({"batteries": [BATTERY | {"soc_start": 0.14, "soc_min": 0.15}]})
    assert (plan.status, plan.shortfalls[0].limit) == ("relaxed", "soc_min")
    assert plan.home.batteries[0].soc_min == pytest.approx(0.15)


@BOTH_SOLVERS
def test_a_room_that_starts_too_warm_is_cooled_flat_out_until_it_is_back(exact):
    plan = planned({"thermal_loads": [COOLER | {"start_c": 29}]}, exact)
    assert plan.status == "relaxed"
    # Towards 19 °C with a time constant of 10 h, it takes 10 ln(10 / 7) hours: 14.3 steps.
    assert plan.schedule.devices["cooler"].power_kw[:14] == pytest.approx(2, abs=1e-3)
    assert plan.home.thermal_loads[0].max_c[14:] == pytest.approx(26)


def test_a_car_out_of_reach_gets_full_power_and_the_other_is_unaffected():
    car = {"capacity_kwh": 60, "max_kw": 7.4, "efficiency": 1}
    cars = [
        car | {"name": "late", "soc_increase": 0.5, "allowed": "07:00-08:00"},
        car | {"name": "other", "soc_increase": 0.2},
    ]
    plan = planned({"max_import_kw": 11, "vehicles": cars})
    assert (plan.status, [(s.device, s.amount) for s in plan.shortfalls]) == (
        "relaxed",
        [("late", pytest.approx(22.6))],
    )
    assert plan.schedule.devices["other"].power_kw.sum() / 4 == pytest.approx(12)


def test_with_nothing_to_hold_the_margin_the_grid_takes_the_error():
    plan = planned({"base_load": {"forecast_kw": 0.5, "sigma_kw": 0.1}})
    assert (plan.status, plan.shortfalls[0].limit, plan.schedule.cost) == ("relaxed", "margin", pytest.approx(2.4))


@BOTH_SOLVERS
@pytest.mark.parametrize("others", [{}, {"thermal_loads": [COOLER]}], ids=["alone", "with a cooler"])
def test_a_battery_too_small_for_the_margin_leaves_some_to_the_grid_and_still_ends_as_full_as_asked(exact, others):
    home = {"base_load": {"forecast_kw": 1, "sigma_kw": 0.4}, "batteries": [BATTERY | {"soc_end": 0.7}]} | others
    plan = planned(home, exact, step_minutes=60)
    assert (plan.status, [shortfall.limit for shortfall in plan.shortfalls]) == ("relaxed", ["margin"])
    assert soc_paths(plan.home, plan.schedule)["battery"][1][-1] >= 0.7 - 1e-4


@pytest.mark.parametrize(
    ("device", "field", "change", "fault"),
    [
        ("b0", "increase_kw", 0.3, "b0: soc_max"),
        ("b0", "decrease_kw", 0.3, "b0: soc_min"),
        ("cooler", "power_kw", 0.5, "cooler: temperature"),
        ("fridge", "increase_kw", 0.02, "fridge: temperature"),
        ("car", "power_kw", 0.01, "car: energy"),
        ("a0", "power_kw", 0.01, "a0: power between phases"),
        (None, "reserve_increase_kw", 0.01, "the reserve to increase"),
        (None, "cost", -0.01, "the cost"),
    ],
)
def test_the_checker_finds_a_tampered_plan(device, field, change, fault):
    home = next(h for h in (odd_home(seed, 60) for seed in range(99)) if h.appliances and len(h.thermal_loads) == 2)
    schedule = plan_home(home).schedule
    assert faults(home, schedule) == []
    part = schedule.devices[device] if device else schedule
    tampered = replace(part, **{field: getattr(part, field) + change})
    tampered = replace(schedule, devices=schedule.devices | {device: tampered}) if device else tampered
    assert any(found.startswith(fault) for found in faults(home, tampered))


def test_a_solver_that_lies_is_not_believed(monkeypatch):
    solve = fast.solve
    monkeypatch.setattr(planner.fast, "solve", lambda *given: replace(solve(*given), reserve_increase_kw=np.ones(96)))
    home = problem({"batteries": [BATTERY]}, reserve_price_per_kwh=1)
    assert faults(home, plan_home(home).schedule) == []
