"""`plan reserves`, `plan tariff` and `plan contracts` from file to results, and reserves in a portfolio."""

import csv
import json
from datetime import UTC, datetime, timedelta

import cvxpy as cp
import numpy as np
import pytest

from bspcore.errors import InputError
from flexbsp.planners.planner import PlanJob
from flexbsp.planners.storage.file import StorageFile
from flexbsp.planners.storage.job import CONTRACTS, RESERVES, TARIFF
from flexbsp.planners.storage.keys import ReserveKeys
from flexbsp.sim.scoring import summarise
from tests.support.portfolios import CONFIGS, example, simulate, write_frequency
from tests.support.processes import flexbsp

PLANNERS = {planner.name: planner for planner in (RESERVES, TARIFF, CONTRACTS)}
SMALL = {"houses": {"count": 4}, "scenarios": 3}


def keys_of(planner):
    return example(f"plan-{planner}.yaml") | {"start": "2026-01-12T00:00:00Z"}


@pytest.fixture
def plan(tmp_path):
    def run(planner, keys=(), workers=None, **options):
        (tmp_path / "plan.json").write_text(json.dumps(keys_of(planner) | dict(keys)))
        job = PlanJob(tmp_path / "plan.json", tmp_path / "out", PLANNERS[planner].time_limit_s, workers)
        PLANNERS[planner].run(job, **options)
        return json.loads((tmp_path / "out" / "result.json").read_text())

    return run


def write_prices(path, doubled_from="9999"):
    rng, rows = np.random.default_rng(1), ["time,spot,fcr_n"]
    for hour in range(24 * 40):
        time = (datetime(2026, 3, 1, tzinfo=UTC) + timedelta(hours=hour)).isoformat()
        spot, reserve = 40 + 15 * np.sin(hour * np.pi / 12) + rng.normal(0, 4), rng.uniform(5, 25)
        rows.append(f"{time},{spot * (1 + (time >= doubled_from)):.2f},{reserve * (1 + (time >= doubled_from)):.2f}")
    path.write_text("\n".join(rows))
    return path


def test_the_reserves_example(tmp_path):
    assert flexbsp("plan", "reserves", CONFIGS / "plan-reserves.yaml", "--out", tmp_path).returncode == 0
    result = json.loads((tmp_path / "result.json").read_text())
    costs = result["costs"]
    assert costs["admm"] == pytest.approx(costs["central"], rel=0.01)
    assert result["admm"]["coupling_error"] < 0.01
    assert costs["central"] <= costs["expected_value"]
    assert costs["central"] < costs["no_reserves"] < costs["unoptimised"]
    assert (np.diff([row["mean_reserve_kw"] for row in result["weighted"]]) > 0).all()


@pytest.mark.parametrize(
    "limits", [{}, {"min_per_mwh": 10, "max_per_mwh": 90, "mean_per_mwh": 45, "seed": 2}], ids=["spot's", "given"]
)
def test_the_tariff_obeys_its_limits_and_beats_both_comparisons(plan, limits):
    result = plan("tariff", limits | {"fresh_scenarios": 3})
    found, spot = np.array(result["tariff_per_mwh"]), np.array(keys_of("tariff")["spot_per_mwh"])
    assert limits.get("min_per_mwh", spot.min()) - 1e-6 <= found.min()
    assert found.max() <= limits.get("max_per_mwh", spot.max()) + 1e-6
    assert found.mean() == pytest.approx(limits.get("mean_per_mwh", spot.mean()))
    costs = {name: each["aggregator_cost"] for name, each in result["planning"].items()}
    assert costs["tariff"] <= min(costs["pass_through"], costs["time_of_use"])
    assert result["fresh"].keys() == costs.keys()
    assert result["fresh"] != result["planning"]


@pytest.mark.parametrize("planner", PLANNERS)
def test_changing_a_later_price_changes_no_earlier_plan(plan, planner, tmp_path):
    """The clocks change on the first day. The prices double from the start of the second."""
    runs = []
    for doubled_from in ("9999", "2026-03-29T23"):
        prices = write_prices(tmp_path / "prices.csv", doubled_from)
        keys = SMALL | {"timezone": "Europe/London"}
        plan(planner, keys, backtest=("2026-03-29", "2026-03-31"), prices=prices, workers=1)
        runs.append([list(csv.reader((tmp_path / "out" / name).open()))[1:] for name in ("hours.csv", "days.csv")])
    (hours, days), (changed_hours, changed_days) = runs
    assert len(hours) == 23 + 24 + 24
    assert hours[:47] == changed_hours[:47]
    assert hours[47:] != changed_hours[47:]
    assert {row[0] for row, changed in zip(days, changed_days, strict=True) if row == changed} == {"2026-03-29"}


def forecast_for_monday_29_march(folder, missing_days):
    """Return the forecast from four weeks in which Mondays cost 70 and other days 40, less an hour of some days."""
    times = [datetime(2027, 3, 1, tzinfo=UTC) + timedelta(hours=hour) for hour in range(24 * 28)]
    kept = [time for time in times if not (time.day in missing_days and time.hour == 5)]
    rows = [f"{time.isoformat()},{70 if time.weekday() == 0 else 40},{time.hour}" for time in kept]
    (folder / "p.csv").write_text("\n".join(["time,spot,fcr_n", *rows]))
    keys = keys_of("reserves") | SMALL | {"start": "2027-03-29", "timezone": "UTC"}
    (folder / "plan.json").write_text(json.dumps(keys))
    file = StorageFile(folder / "plan.json", ReserveKeys, prices=folder / "p.csv")
    return file.inputs(file.day()).forecast


@pytest.mark.parametrize("missing_days", [[], [25], [22], [10, 23, 24], [27, 28]], ids=str)
def test_days_with_gaps_do_not_shift_the_weekdays_of_the_history(tmp_path, caplog, missing_days):
    forecast = forecast_for_monday_29_march(tmp_path, missing_days)
    assert forecast.spot.mean_per_mwh == pytest.approx((40 + 70 + (70 + 6 * 40) / 7) / 3)
    assert ("goes by 2027-03-26 in its place" in caplog.text) == (28 in missing_days)


def test_a_history_with_no_two_days_in_a_row_is_refused(tmp_path):
    with pytest.raises(InputError, match="reserve_per_mw_h: no two days in a row"):
        forecast_for_monday_29_march(tmp_path, range(1, 29, 2))


def test_a_weight_that_the_solver_fails_on_is_left_out_with_a_notice(plan, tmp_path, monkeypatch):
    solve = cp.Problem.solve

    def fail_at_two(problem, **options):
        (squared_weight,) = problem.parameters()
        if squared_weight.value == 2**2:
            raise cp.SolverError
        return solve(problem, **options)

    monkeypatch.setattr(cp.Problem, "solve", fail_at_two)
    result = plan("reserves", SMALL | {"weights": [1, 2, 3]})
    assert [row["weight"] for row in result["weighted"]] == [1, 3]
    assert "lacks the weight 2" in (tmp_path / "out" / "report.html").read_text()


def test_once_the_prices_are_known_each_house_gets_a_schedule_that_meets_the_bids(plan, tmp_path):
    result = plan("reserves", SMALL | {"start": "2026-03-25T00:00:00Z"}, prices=write_prices(tmp_path / "p.csv"))
    stage = {name: np.sum(by_house, axis=0) for name, by_house in result["second_stage"].items()}
    assert stage["charge_kw"] == pytest.approx(result["energy_kw"]["admm"], abs=0.05)
    assert stage["increase_kw"] == pytest.approx(result["reserve_kw"]["admm"], abs=0.05)
    assert stage["decrease_kw"] == pytest.approx(result["reserve_kw"]["admm"], abs=0.05)


def test_a_measured_day_leaves_no_store_empty_or_overfull(plan, shared_data):
    keys = {"frequency": str(shared_data / "frequency" / "continental-2025-04-28.csv"), "weights": [], "scenarios": 4}
    for store_kwh in (50, 12):
        replay = plan("reserves", keys | {"houses": {"store_kwh": store_kwh}})["replay"]
        print(replay)
        assert 0 < replay["lowest_soc"] < replay["highest_soc"] < 1
    reckless = {"activation": {"bias": 0, "endurance_h": 0}, "risk": 0.5}
    replay = plan("reserves", keys | reckless | {"houses": {"count": 4, "store_kwh": 6}})["replay"]
    assert replay["lowest_soc"] < 0 or replay["highest_soc"] > 1


def test_a_portfolio_plans_each_day_and_delivers_its_hours_as_fcr_n(portfolio_file, tmp_path):
    keys = keys_of("reserves") | {"houses": {"count": 5, "scale": 20}, "reserve_per_mw_h": 60}
    (tmp_path / "plan.json").write_text(json.dumps(keys))
    write_frequency(tmp_path, 50 + 0.05 * np.sin(np.arange(1300) / 40))
    heaters = {"name": "heating", "kind": "heaters", "count": 600, "min_on_s": 1, "min_off_s": 1}
    more = {"start": "2026-01-12T23:50:00+01:00", "duration_min": 20, "frequency": "hz.csv"}
    summary = summarise(simulate(portfolio_file(aggregators=[heaters], reserves={"file": "plan.json"}, **more)))
    scores = summary["activations"]
    assert [score["id"][:22] for score in scores] == ["reserves-2026-01-12T22", "reserves-2026-01-12T23"]
    for score in scores:
        assert (score["service"], score["status"]) == ("fcr-n", "accepted")
        assert score["accepted_kw"] > 100
        assert score["rms_error_10s_kw"] < 0.1 * score["accepted_kw"]


@pytest.mark.parametrize(
    ("planner", "keys", "options", "words"),
    [
        ("reserves", {"outdoor_c": -55, "houses": {"max_kw": 5}}, {}, "houses.max_kw: some house needs more"),
        ("reserves", {"start": "15.07.2026"}, {}, "is no start. Write it as 2026-01-12"),
        ("reserves", {"outdoor_c": 268}, {}, "outdoor_c: 268 is no temperature"),
        ("reserves", {"houses": {"store_kwh": 3}}, {}, "houses.store_kwh"),
        ("reserves", {"spot_per_mwh": [1, 2, 3]}, {}, "spot_per_mwh: 3 values"),
        ("reserves", {"reserve_per_mw_h": {"file": "p.csv", "column": "fcr_n"}}, {}, "a forecast needs 10"),
        ("reserves", {}, {"backtest": ("2026-03-20", "2026-03-21")}, "a backtest needs past prices"),
        ("tariff", {"spot_per_mwh": "p.csv"}, {}, "spot_per_mwh"),
        ("tariff", {"spot_per_mwh": {"file": "p.csv"}}, {"backtest": ("2026-04-09", "2026-04-10")}, "it covers"),
        ("tariff", {"mean_per_mwh": 500}, {}, "mean_per_mwh: 500 is not between"),
        ("contracts", {}, {"backtest": ("2026-03-21", "2026-03-20")}, "Swap them"),
        ("contracts", {}, {"backtest": ("1/2/2026", "2026-03-20")}, "write both dates as"),
    ],
)
def test_a_mistake_says_where_and_what_to_do(plan, tmp_path, planner, keys, options, words):
    write_prices(tmp_path / "p.csv")
    with pytest.raises(InputError, match=words):
        plan(planner, keys, **options)


@pytest.mark.long
@pytest.mark.parametrize("planner", PLANNERS)
def test_a_hundred_winter_days(plan, planner, shared_data):
    prices = shared_data / "prices" / "nordic_spot_and_fcr_2015-2022.csv"
    result = plan(planner, backtest=("2015-11-22", "2016-02-29"), prices=prices)
    assert result["days"] == 100
    assert result["totals"][result["reference"]]["saving_percent"] == 0
    assert max(each["saving_percent"] for each in result["totals"].values()) > 0
