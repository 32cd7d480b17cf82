"""`plan bids` from file to results. Schedules are judged by a power flow set up here, not by the planner's."""

import csv
import json

import numpy as np
import opendssdirect
import pytest

from bspcore.errors import InputError
from flexbsp.planners.bids.job import BIDS
from flexbsp.planners.planner import PlanJob
from tests.support.feeders import ROOF, write_feeder
from tests.support.portfolios import CONFIGS, FRIDGES, example, minutes, simulate, step
from tests.support.processes import flexbsp

VILLAGE = example("plan-bids.yaml")
VILLAGE |= {"feeder": str(CONFIGS / "village.dss"), "start": "2026-01-12"}
UNDATED = {"start": None, "timezone": None, "cleared_price_per_mwh": None}
NO_BOUNDS = {"price_min_per_mwh": None, "price_max_per_mwh": None}
CURTAILED_KWH = {
    "retail_per_mwh": {20: (3930, 3930), 40: (3930, 3930), 60: (2520, 3930), 80: (0, 1260), 90: (0, 0)},
    "incentive_per_mwh": {0: (3070, 3930), 10: (2520, 3930), 20: (1260, 2520), 30: (0, 1260), 40: (0, 0)},
}


@pytest.fixture
def plan(tmp_path):
    def run(keys):
        (tmp_path / "bids.json").write_text(json.dumps({key: each for key, each in keys.items() if each is not None}))
        BIDS.run(PlanJob(tmp_path / "bids.json", tmp_path / "out", BIDS.time_limit_s, workers=1))
        return json.loads((tmp_path / "out" / "result.json").read_text())

    return run


@pytest.fixture
def ieee123(shared_data):
    def keys(battery_kwh=30, **more):
        case = json.loads((shared_data.parent / "cases" / "bids-ieee123.json").read_text())
        for contract in case["contracts"][-2:]:
            contract["battery"] |= {"capacity_kwh": battery_kwh, "max_kw": battery_kwh / 3}
        return case | {"feeder": str(shared_data / "feeders" / "123Bus" / "IEEE123Master.dss")} | more

    return keys


def power_flows(keys, customers):
    """Return the voltages and the lines' loadings in each step, with the schedule and without."""
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    found = []
    for index, level in enumerate(keys["load_shape"]):
        dss.Commands(f'clear\nredirect "{keys["feeder"]}"\nset tolerance=1e-7 maxiterations=100 maxcontroliter=100')
        loads = {load.Name(): (level * load.kW(), level * load.kvar()) for load in dss.Loads}
        dss.Solution.InitSnap()
        for changes in ({}, customers):
            for name, (kw, kvar) in loads.items():
                if name in changes:
                    kw += changes[name]["battery_kw"][index] - changes[name]["curtail_kw"][index]
                dss.Command(f"edit load.{name} kw={kw} kvar={kvar}")
            dss.Command("solve")
            ratings_a = keys.get("line_amps", {})
            loadings = [
                max(dss.CktElement.CurrentsMagAng()[::2]) / ratings_a.get(line.Name(), line.NormAmps())
                for line in dss.Lines
                if line.Name() in ratings_a or "village" in keys["feeder"]  # The IEEE models state no ratings.
            ]
            found.append((dss.Circuit.AllBusMagPu(), loadings))
    volts, loadings = (np.array(each) for each in zip(*found, strict=True))
    return volts[1::2], loadings[1::2], volts[::2], loadings[::2]


def assert_no_limit_is_broken_or_worsened(keys, scenario):
    volts, loadings, volts_before, loadings_before = power_flows(keys, scenario["customers"])
    low_pu, high_pu = keys["voltage_pu"]
    assert (volts >= np.minimum(low_pu, volts_before) - 2e-4).all()
    assert (volts <= np.maximum(high_pu, volts_before) + 2e-4).all()
    assert (loadings <= np.maximum(1, loadings_before) + 2e-3).all()
    assert scenario["linear_error_pu"] < 0.01
    print(
        f"{volts.min():.4f} to {volts.max():.4f} pu, linear error {scenario['linear_error_pu']:.4f} pu, "
        f"{scenario['tightenings']} tightenings, gain {scenario['gain']:.2f}"
    )
    return volts, loadings


def assert_the_contracts_are_kept(keys, scenario):
    for contract in keys["contracts"]:
        for name in contract["loads"]:
            curtail_kw, battery_kw = (np.array(scenario["customers"][name][k]) for k in ("curtail_kw", "battery_kw"))
            assert curtail_kw.max() <= contract.get("curtail_max_kw", 0) + 1e-5
            assert curtail_kw.sum() <= contract.get("curtail_max_kwh", 0) + 1e-5
            battery = contract.get("battery", {"capacity_kwh": 0, "max_kw": 0})
            efficiency = battery.get("efficiency", 1)
            gained_kwh = np.where(battery_kw > 0, battery_kw * efficiency, battery_kw / efficiency).cumsum()
            assert abs(battery_kw).max() <= battery["max_kw"] + 1e-5
            assert -1e-3 <= gained_kwh.min() <= gained_kwh.max() <= 0.9 * battery["capacity_kwh"] + 1e-3
            assert gained_kwh[-1] == pytest.approx(0, abs=1e-3)


def assert_monotone(result):
    for index, bid in enumerate(result["bids"]):
        assert (np.diff(bid["price_per_mwh"]) > 0).all()
        assert (np.diff(bid["volume_kw"]) <= 0).all()
        for scenario in result["scenarios"].values():
            cleared_kw = np.interp(scenario["price_per_mwh"][index], bid["price_per_mwh"], bid["volume_kw"])
            assert cleared_kw == pytest.approx(scenario["demand_kw"][index], abs=1e-3)
            assert scenario["gain"] >= -1e-6


def test_where_the_voltage_binds_every_schedule_keeps_to_it_and_to_the_contracts(plan):
    result, unlimited = plan(VILLAGE), plan(VILLAGE | {"voltage_pu": [0.8, 1.2]})
    assert_monotone(result)
    assert result["scenarios"]["max"]["gain"] < unlimited["scenarios"]["max"]["gain"]
    assert power_flows(VILLAGE, unlimited["scenarios"]["max"]["customers"])[0].min() < 0.93
    for scenario in (*result["scenarios"].values(), result["cleared"]):
        assert_the_contracts_are_kept(VILLAGE, scenario)
        assert assert_no_limit_is_broken_or_worsened(VILLAGE, scenario)[0].min() < 0.952


def test_where_a_line_binds_it_is_filled_and_not_overloaded(plan):
    keys = VILLAGE | {"voltage_pu": [0.9, 1.1], "line_amps": {"lane": 45}}
    _, loadings = assert_no_limit_is_broken_or_worsened(keys, plan(keys)["scenarios"]["max"])
    assert loadings[:, -1].max() > 0.95


def test_a_limit_that_is_broken_already_is_reported_and_not_made_worse(plan):
    keys = VILLAGE | {"voltage_pu": [0.97, 1.05], "line_amps": {"street": 120}}
    result = plan(keys)
    assert {(each["what"], each["place"]) for each in result["broken_limits"]} >= {
        ("voltage_pu", "farm.1"),
        ("current_a", "street.1"),
    }
    assert result["scenarios"]["max"]["gain"] > 0
    assert_no_limit_is_broken_or_worsened(keys, result["scenarios"]["max"])


def test_two_hours_worked_out_by_hand(plan):
    """5 kWh moved from 20 to 200 gain 0.85 after the incentive; 3 kWh curtailed at 200 gain 0.27."""
    contract = {"loads": ["Bakery"], "curtail_max_kw": 3, "battery": {"capacity_kwh": 100, "max_kw": 5}}
    prices = {"price_min_per_mwh": [20, 200], "price_max_per_mwh": [20, 200], "retail_per_mwh": 100}
    result = plan(VILLAGE | UNDATED | prices | {"load_shape": 0.5, "incentive_per_mwh": 10, "contracts": [contract]})
    assert result["scenarios"]["min"]["demand_kw"] == pytest.approx([61.5, 48.5])
    assert result["scenarios"]["min"]["gain"] == pytest.approx(1.12)


@pytest.mark.parametrize("seed", range(3))
def test_bids_stay_monotone_and_batteries_real_on_wild_prices(plan, seed):
    prices = np.sort(np.random.default_rng(seed).uniform(-300, 400, (4, 24)).round(-1), axis=0).tolist()
    keys = VILLAGE | {"price_min_per_mwh": prices[0], "price_max_per_mwh": prices[3], "incentive_per_mwh": 0}
    result = plan(keys | {"price_scenarios_per_mwh": {"=windy": prices[1], "<b>": prices[2][::-1]}})
    assert len(result["scenarios"]) == 4
    assert_monotone(result)
    for scenario in (*result["scenarios"].values(), result["cleared"]):
        assert_the_contracts_are_kept(keys, scenario)
    assert_no_limit_is_broken_or_worsened(keys, result["cleared"])


def test_volumes_that_no_schedule_can_meet_are_reported_as_imbalance(plan):
    contract = {"loads": ["bakery"], "curtail_max_kw": 4, "curtail_max_kwh": 4}
    prices = {"price_min_per_mwh": [0] * 24, "price_max_per_mwh": [500] + [0] * 23}
    keys = VILLAGE | prices | {"contracts": [contract], "price_scenarios_per_mwh": {"late": [0, 500] + [0] * 22}}
    cleared = plan(keys | {"cleared_price_per_mwh": [600, 600] + [0] * 22})["cleared"]
    assert sum(cleared["imbalance_kw"]) == pytest.approx(4, abs=1e-3)
    assert cleared["curtailed_kwh"] == pytest.approx(4)


def test_price_bounds_come_from_the_days_before_and_never_from_the_day_itself(plan, tmp_path):
    rows = (
        f"2026-03-{day}T{hour:02}:00:00Z,{100 * (day - 25) + hour}\n" for day in range(25, 32) for hour in range(24)
    )
    (tmp_path / "past.csv").write_text("time,price\n" + "".join(rows))
    history = {"price_history": "past.csv", "history_days": 3, "scenario_count": 3}
    result = plan(VILLAGE | NO_BOUNDS | history | {"start": "2026-03-29", "timezone": "Europe/London"})
    assert len(result["bids"]) == 23
    assert [each["price_per_mwh"][:2] for each in result["scenarios"].values()] == [[100, 102], [200, 202], [300, 302]]


def test_a_portfolio_keeps_to_the_cleared_schedule_as_its_baseline(plan, portfolio_file, tmp_path):
    planned_kw = plan(VILLAGE)["cleared"]["demand_kw"][5:7]
    with (tmp_path / "out" / "baseline.csv").open() as file:
        assert [float(row["baseline_kw"]) for row in csv.DictReader(file)][5:7] == pytest.approx(planned_kw)
    fridges = FRIDGES | {"count": 4400, "baseline_kw": {"file": "out/baseline.csv"}}
    recording = simulate(
        portfolio_file(
            start="2026-01-12T05:45:00+01:00", duration_min=25, aggregators=[fridges], activations=[step(-10, 5, 10)]
        )
    )
    assert recording.baseline_kw[[0, -1]] == pytest.approx(planned_kw, abs=1e-3)
    assert minutes(recording.power_kw, 2, 5) == pytest.approx(planned_kw[0], abs=0.5)
    assert minutes(recording.power_kw, 6, 10) == pytest.approx(planned_kw[0] - 10, abs=0.5)
    assert minutes(recording.power_kw, 22, 25) == pytest.approx(planned_kw[1], abs=0.5)


@pytest.mark.parametrize(
    ("keys", "model", "words"),
    [
        ({}, "New Line.tie bus1=farm bus2=houses linecode=thin length=0.1", "meshed, as Line.tie closes a loop"),
        ({}, "New Line.twin bus1=square.1 bus2=farm.1 phases=1", "meshed"),
        ({}, "New Lime.x", "OpenDSS cannot load it"),
        ({"feeder": "none.dss"}, "", "no such file"),
        ({"contracts": [{"loads": ["bakry"]}]}, "", r"contracts\[0\].loads\[0\]: .* no load 'bakry'. Write bakery"),
        ({"contracts": [{"loads": ["farm", "FARM"]}]}, "", "has a contract already"),
        ({"line_amps": {"lain": 5}}, "", "line_amps.lain: the feeder has no such line"),
        ({"voltage_pu": [210, 250]}, "", "voltage_pu"),
        ({"load_shape": [50] * 24}, "", "load_shape"),
        ({"price_min_per_mwh": 900}, "", "above price_max_per_mwh"),
        ({"price_min_per_mwh": [1] * 7}, "", "7 values"),
        (NO_BOUNDS, "", "both price bounds or price_history"),
        ({"start": None}, "", "a baseline needs its date"),
    ],
)
def test_a_mistake_names_the_file_the_place_and_the_fix(plan, tmp_path, keys, model, words):
    (tmp_path / "my feeder.dss").write_text(f"{(CONFIGS / 'village.dss').read_text()}{model}\n")
    with pytest.raises(InputError, match=f"bids.json, line 1, .*{words}|bids.json, line 1, {words}"):
        plan(VILLAGE | {"feeder": "my feeder.dss"} | keys)


@pytest.mark.parametrize("opened", ["Open Line.tie 1", "Disable Line.tie"])
def test_a_loop_with_an_open_line_is_radial(plan, tmp_path, opened):
    text = (CONFIGS / "village.dss").read_text()
    tie = f"New Line.tie bus1=farm bus2=houses linecode=thin length=0.1\n{opened}\nNew Line.street"
    (tmp_path / "ring.dss").write_text(text.replace("New Line.street", tie))
    keys = VILLAGE | {"line_amps": {"lane": 45}}
    gains = [plan(keys | feeder)["scenarios"]["max"]["gain"] for feeder in ({}, {"feeder": "ring.dss"})]
    assert gains[0] == pytest.approx(gains[1], rel=1e-3)


@pytest.mark.parametrize(
    ("lane", "unrated"),
    [("", 1), ("linecode=plain", 1), ("normamps=400", 0), ("linecode=plain normamps=400", 0), ("linecode=rated", 0)],
)
def test_only_a_rating_that_the_model_states_is_a_limit(plan, tmp_path, lane, unrated):
    codes = "New Linecode.plain r1=0.4 x1=0.1\nNew Linecode.rated r1=0.4 x1=0.1 normamps=400\nNew Line.street"
    text = (CONFIGS / "village.dss").read_text().replace("New Line.street", codes)
    (tmp_path / "model.dss").write_text(text.replace("linecode=thin  length=0.35 units=km", f"{lane} length=0.1"))
    assert plan(VILLAGE | {"feeder": "model.dss"})["unrated_lines"] == unrated


def barn_with_a_battery(feeder, cheap_step, steps=24):
    """Return the keys of a day on which the battery charges all that the track can carry in one step."""
    prices = [10 if step == cheap_step else 100 for step in range(steps)]
    return {
        "feeder": str(feeder),
        "start": "2026-06-10",
        "timezone": "Europe/Rome",
        "retail_per_mwh": 150,
        "incentive_per_mwh": 5,
        "price_min_per_mwh": prices,
        "price_max_per_mwh": prices,
        "contracts": [{"loads": ["barn"], "battery": {"capacity_kwh": 200, "max_kw": 90}}],
    }


@pytest.mark.parametrize(
    ("day", "steps", "cheap_step", "sun_kw"),
    [
        ({}, 24, 2, 0),
        ({}, 24, 7, 14),
        ({}, 24, 11, 40),
        (UNDATED, 24, 7, 14),
        ({"start": "2026-06-10T12:00"}, 24, 19, 14),
        ({"start": "2026-03-29"}, 23, 6, 14),
        ({"start": "2026-10-25"}, 25, 8, 14),
    ],
    ids=str,
)
def test_a_roof_lets_the_battery_take_what_the_sun_gives_by_the_clock(plan, tmp_path, day, steps, cheap_step, sun_kw):
    charged_kw = []
    for model in ("", f"{ROOF} daily=sun"):
        result = plan(barn_with_a_battery(write_feeder(tmp_path, model), cheap_step, steps) | day)
        charged_kw.append(result["scenarios"]["min"]["customers"]["barn"]["battery_kw"][cheap_step])
    assert 10 < charged_kw[0] < 40
    assert charged_kw[1] - charged_kw[0] == pytest.approx(sun_kw, abs=1)


def test_the_sun_breaks_a_limit_only_at_noon_and_a_roof_with_no_shape_is_reported(plan, tmp_path):
    keys = barn_with_a_battery(write_feeder(tmp_path, f"{ROOF} daily=sun"), 2) | {"voltage_pu": [0.95, 1.025]}
    result = plan(keys)
    assert {broken["step"] for broken in result["broken_limits"]} == {11, 12}
    assert result["feeder_notices"] == []
    write_feeder(tmp_path, ROOF)
    (notice,) = plan(keys)["feeder_notices"]
    assert notice in (tmp_path / "out" / "report.html").read_text()


def test_the_shipped_example_runs_from_any_folder(tmp_path):
    assert flexbsp("plan", "bids", CONFIGS / "plan-bids.yaml", "--out", "out", cwd=tmp_path).returncode == 0
    assert {"bids.csv", "schedules.csv", "report.html"} <= {path.name for path in (tmp_path / "out").iterdir()}


def test_the_papers_case(plan, ieee123):
    result = plan(ieee123())
    assert [each["curtailed_kwh"] for each in result["scenarios"].values()] == [2520, 3930]
    assert_monotone(result)


@pytest.mark.long
@pytest.mark.parametrize(("key", "value"), [(key, value) for key, row in CURTAILED_KWH.items() for value in row])
def test_the_papers_tables_for_every_battery_size(plan, ieee123, key, value):
    gains = []
    for battery_kwh in (0, 30, 60, 90):
        result = plan(ieee123(battery_kwh, **{key: value}))
        assert_monotone(result)
        assert tuple(each["curtailed_kwh"] for each in result["scenarios"].values()) == CURTAILED_KWH[key][value]
        gains.append([each["gain"] for each in result["scenarios"].values()])
    assert (np.diff(gains, axis=0) > 0).all()


@pytest.mark.long
@pytest.mark.parametrize("battery_kwh", [30, 90])
def test_ieee_123_within_five_percent(plan, ieee123, battery_kwh):
    keys = ieee123(battery_kwh, voltage_pu=[0.95, 1.05])
    for scenario in plan(keys)["scenarios"].values():
        assert_no_limit_is_broken_or_worsened(keys, scenario)


@pytest.mark.long
def test_ieee_123_behind_a_full_line(plan, ieee123):
    keys = ieee123(90, line_amps={"l115": 400, "l58": 200})
    for scenario in plan(keys)["scenarios"].values():
        assert assert_no_limit_is_broken_or_worsened(keys, scenario)[1][2:5].max() > 0.95


@pytest.mark.long
@pytest.mark.parametrize("voltage_pu", [[0.9, 1.1], [0.95, 1.05]], ids=str)
def test_ieee_13(plan, ieee123, shared_data, voltage_pu):
    terms = {"curtail_max_kw": 40, "curtail_max_kwh": 160, "battery": {"capacity_kwh": 300, "max_kw": 100}}
    contracts = [{"loads": ["671", "634a", "646", "692", "675a", "611", "652"]} | terms]
    feeder = str(shared_data / "feeders" / "13Bus" / "IEEE13Nodeckt.dss")
    keys = ieee123(feeder=feeder, contracts=contracts, voltage_pu=voltage_pu)
    for scenario in plan(keys)["scenarios"].values():
        assert scenario["gain"] > 0
        assert_no_limit_is_broken_or_worsened(keys, scenario)
