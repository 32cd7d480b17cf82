"""`plan homes`: its file, its results, and planning on a cluster."""

import csv
import json
import re
import signal
import sys

import numpy as np
import pytest

from bspcore.errors import InputError
from dayahead.homes.planner import plan_home
from flexbsp.planners.homes.file import HomesFile
from flexbsp.planners.homes.pool import HomesPool
from tests.support.homes import BATTERY, COOLER, FRIDGE, file_keys, problem
from tests.support.portfolios import CONFIGS
from tests.support.processes import eventually, flexbsp, free_port

CAR = {"name": "car", "capacity_kwh": 15, "soc_increase": 0.5, "max_kw": 3.3, "allowed": "22:00-06:00"}


@pytest.fixture
def homes_file(tmp_path):
    def write(*homes, **keys):
        (tmp_path / "homes.yaml").write_text(json.dumps(file_keys(*homes, **keys)))
        return tmp_path / "homes.yaml"

    return write


def test_a_home_with_no_plan_is_reported_and_the_others_are_still_planned(homes_file, tmp_path):
    oven = {"name": "<b>oven", "phases": [{"energy_kwh": 1, "steps": 1}]}
    good = {"name": "=1+1", "batteries": [BATTERY], "vehicles": [CAR], "thermal_loads": [COOLER]}
    prices = {"reserve_price_per_kwh": 0.5, "market_reserve_price_per_kwh": 2.5}
    run = flexbsp(
        "plan", "homes", homes_file(good, {"max_import_kw": 3, "appliances": [oven]}, **prices), "--out", tmp_path
    )
    assert run.returncode == 1
    assert "h1 (infeasible): <b>oven needs 4 kW, and the home then passes its max_import_kw of 3 by 1 kW" in run.stdout
    result = json.loads((tmp_path / "result.json").read_text())
    home, lost = result["homes"]
    assert (home["status"], lost["status"], lost["cost"]) == ("planned", "infeasible", None)
    assert home["devices"]["car"].keys() == {"power_kw"}
    for name in ("battery", "cooler"):
        assert min(home["devices"][name]["increase_kw"] + home["devices"][name]["decrease_kw"]) >= 0
    assert result["total"]["power_kw"] == home["power_kw"]
    reserve_kwh = sum(home["reserve_increase_kw"] + home["reserve_decrease_kw"]) / 4
    assert result["total"]["aggregator_income"] == pytest.approx(2 * reserve_kwh)
    with (tmp_path / "homes.csv").open() as file:
        assert next(csv.DictReader(file))["home"] == "'=1+1"
    assert "<b>oven" not in (tmp_path / "report.html").read_text()


def test_a_local_start_takes_the_files_zone(homes_file):
    day = HomesFile(homes_file({}, start="2026-07-15T06:00")).problems().day
    assert day.times[0] == "2026-07-15T04:00:00+00:00"


def test_the_shipped_home_is_planned_with_no_warning():
    shipped = HomesFile(CONFIGS / "plan-home.yaml")
    problems = shipped.problems()
    assert (plan_home(problems.homes[0]).status, shipped.warn(problems)) == ("planned", [])


def test_a_heat_pumps_efficiency_is_found_in_a_weather_file(homes_file, tmp_path):
    rows = [f"2026-07-15 {hour:02}:00,{20 + hour / 2},{5 - hour / 10}\n" for hour in range(24)]
    (tmp_path / "weather.csv").write_text("time,temperature,COP\n" + "".join(rows))
    path = homes_file({"thermal_loads": [COOLER | {"efficiency": {"file": "weather.csv"}}]})
    (cooler,) = HomesFile(path).problems().homes[0].thermal_loads
    assert cooler.c_per_kw[[0, -1]] == pytest.approx([-2.5 * 5, -2.5 * 2.7])


@pytest.mark.parametrize(
    ("day", "steps", "car_steps"), [("2027-03-28", 92, 28), ("2027-10-31", 100, 36), ("2027-06-01", 96, 32)]
)
def test_windows_and_hourly_prices_keep_their_local_hours(day, steps, car_steps):
    home = problem({"vehicles": [CAR]}, start=day, import_price_per_kwh=[hour / 100 for hour in range(24)])
    allowed = home.vehicles[0].allowed
    assert (home.steps, allowed.sum(), allowed[-9:-7].tolist()) == (steps, car_steps, [False, True])
    assert home.import_price_per_kwh[[0, -1, -72]].tolist() == pytest.approx([0, 0.23, 0.06])


def test_the_same_prices_by_the_hour_and_by_the_quarter_give_the_same_plan():
    hourly = np.random.default_rng(1).uniform(0.1, 0.3, 24)
    costs = [
        plan_home(problem({"vehicles": [CAR]}, import_price_per_kwh=prices.tolist(), step_minutes=step)).schedule.cost
        for prices in (hourly, hourly.repeat(4))
        for step in (5, 15, 60)
    ]
    assert costs == pytest.approx([costs[0]] * 6)


@pytest.mark.parametrize(
    ("day", "steps", "is_negative"), [("2025-03-30", 92, None), ("2025-10-26", 100, None), ("2025-05-14", 96, True)]
)
def test_a_home_plans_on_the_finnish_prices(homes_file, shared_data, day, steps, is_negative):
    prices = {"file": str(shared_data / "prices" / "entsoe_new_FI_2025-03_to_12_15min.csv")}
    keys = {"start": day, "timezone": "Europe/Helsinki", "import_price_per_kwh": prices, "export_price_per_kwh": prices}
    (home,) = (
        HomesFile(homes_file({"max_export_kw": 3, "batteries": [BATTERY], "vehicles": [CAR]}, **keys)).problems().homes
    )
    plan = plan_home(home)
    print(day, home.import_price_per_kwh.min(), home.import_price_per_kwh.max(), plan.schedule.cost)
    assert (plan.status, len(plan.schedule.power_kw)) == ("planned", steps)
    assert np.abs(home.import_price_per_kwh).max() < 0.5
    assert not is_negative or home.import_price_per_kwh.min() < 0


@pytest.mark.parametrize(
    ("home", "keys", "place", "fix"),
    [
        ({}, {"import_price_per_kwh": 85}, "import_price_per_kwh", "per MWh"),
        ({}, {"import_price_per_kwh": [0.1] * 95}, "import_price_per_kwh", "Give 96"),
        ({}, {"import_price_per_kwh": [0.1] * 92}, "import_price_per_kwh", "set `timezone`"),
        ({}, {"import_price_per_kwh": {"file": "gap.csv"}}, "gap.csv", "no value from 2026-07-15T03:00"),
        ({}, {"timezone": None}, "start", "Add `timezone`"),
        ({}, {"step_minutes": 7}, "step_minutes", "Use 5"),
        ({"vehicles": [CAR | {"max_kw": 7400}]}, {}, "homes[0].vehicles[0].max_kw", "Write 7.4"),
        ({"vehicles": [CAR | {"allowed": "8-17"}]}, {}, "vehicles[0].allowed", "08:00-15:00"),
        ({"batteries": [BATTERY | {"soc_start": 50}]}, {}, "batteries[0].soc_start", "Write 0.5"),
        ({"batteries": [BATTERY | {"soc_min": 0.9, "soc_max": 0.1}]}, {}, "soc_min", "Swap"),
        ({"batteries": [BATTERY, BATTERY]}, {}, "batteries[1].name", "its own name"),
        ({"base_load": {"forecast_kw": 450}}, {}, "homes[0].base_load.forecast_kw", "in W"),
        ({"thermal_loads": [FRIDGE]}, {}, "thermal_loads[0].inside", "no thermal load"),
        ({"thermal_loads": [FRIDGE, COOLER | {"inside": "fridge"}]}, {}, "inside", "each other"),
        (
            {"thermal_loads": [COOLER | {"efficiency": [3] * 23 + [0]}]},
            {},
            "thermal_loads[0].efficiency",
            "more than 0",
        ),
        ({"thermal_loads": [COOLER | {"efficiency": 350}]}, {}, "thermal_loads[0].efficiency", "3.5 for 350 %"),
        ({"thermal_loads": [COOLER]}, {"outdoor": None}, "outdoor", "Add `outdoor"),
    ],
)
def test_a_mistake_gets_the_file_the_key_and_the_fix(homes_file, tmp_path, home, keys, place, fix):
    rows = [f"2026-07-15 {hour:02}:00,{hour}\n" for hour in range(24) if hour != 5]
    (tmp_path / "gap.csv").write_text("time,price EUR/MWh\n" + "".join(rows))
    with pytest.raises(InputError, match=f"homes.yaml.*{re.escape(place)}.*{re.escape(fix)}"):
        HomesFile(homes_file(home, **keys)).problems()


def test_a_dask_cluster_loses_no_home_when_a_worker_is_killed(processes, homes_file):
    address = f"tcp://127.0.0.1:{free_port()}"
    dask = (sys.executable, "-m", "dask")
    quiet = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    scheduler = processes.start(*dask, "scheduler", "--host", address, *quiet)
    workers = [
        processes.start(*dask, "worker", address, "--host", "127.0.0.1", "--nthreads", 1, "--no-nanny", *quiet)
        for _ in range(2)
    ]
    eventually(lambda: scheduler.log.read_text().count("Starting worker compute stream") == 2)
    homes = HomesFile(homes_file(count=24, reserve_price_per_kwh=1, outdoor=None)).problems().homes

    def kill_a_worker_midway(share):
        if share > 0.25 and workers[0].poll() is None:
            workers[0].kill()
            workers[0].wait()

    plans = HomesPool(scheduler=address).plan(homes, kill_a_worker_midway)
    assert workers[0].returncode == -signal.SIGKILL
    assert [(plan.home.name, plan.status) for plan in plans] == [(home.name, "planned") for home in homes]
    assert plans[-1].schedule.cost == pytest.approx(plan_home(homes[-1]).schedule.cost)
