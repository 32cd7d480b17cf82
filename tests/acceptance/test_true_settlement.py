"""Settlement against what the devices truly drew, when aggregators die or only watch."""

import csv

import numpy as np
import pytest

from flexbsp.sim.scoring import summarise
from tests.support.field import HEATERS
from tests.support.portfolios import CHARGERS, FRIDGES, PUMPS, START_S, Bench, minutes, step, write_frequency
from tests.support.processes import flexbsp

PRICES = {"availability_per_mw_h": 20, "exercise_per_mwh": 100, "penalty_per_mwh": 400}


@pytest.fixture
def settled(tmp_path):
    """Return the rows of activations.csv, and those of settlement.csv by party."""

    def report(bench):
        bench.simulation.assembly.coordinator.ledger.flush()
        assert flexbsp("report", tmp_path / "state", "--out", tmp_path).returncode == 0
        activations, totals = (
            list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines()))
            for name in ("activations", "settlement")
        )
        return activations, {
            row.pop("party"): {k: float(v) for k, v in row.items() if k != "currency"} for row in totals
        }

    return report


@pytest.mark.parametrize("gateway_dies_too", [False, True])
def test_the_chargers_aggregator_dies_at_minute_five(portfolio_file, tmp_path, settled, gateway_dies_too):
    path = portfolio_file(contracts={"mfrr": PRICES}, activations=[step(-40, 0, 30)])
    bench = Bench(path, state=tmp_path / "state")
    bench.run(300)
    bench.kill("chargers")
    if gateway_dies_too:
        bench.simulation.assembly.gateways["chargers"].forget()
    recording = bench.run(1510)
    true_kwh = (recording.baseline_kw - recording.power_kw)[:1800].sum() / 3600
    (activation,), parties = settled(bench)
    print(f"true {true_kwh:.2f} kWh", activation)
    strayed_kw = minutes(recording.powers_kw["chargers"] - recording.baselines_kw["chargers"], 6, 30)
    assert parties["provider"]["penalty"] > 4
    assert strayed_kw.min() > 80 if gateway_dies_too else np.abs(strayed_kw).max() < 1.4
    assert float(activation["delivered_kwh"]) == pytest.approx(40 * 310 / 3600, abs=0.15), "the minutes that were seen"
    assert (activation["verdict"], int(activation["unmetered_s"])) == ("short", pytest.approx(1490, abs=3))
    assert parties["chargers"]["unmetered_s"] == pytest.approx(1490, abs=3)
    assert parties["chargers"]["penalty"] == pytest.approx(parties["provider"]["penalty"], rel=1e-3)


def test_a_site_that_keeps_to_its_baseline_alone_charges_every_car_in_time(portfolio_file):
    bench = Bench(portfolio_file(aggregators=[CHARGERS | {"site_limit_kw": 120}], activations=[step(-50, 0, 60)]))
    bench.run(1800)
    bench.kill("chargers")
    bench.kill("coordinator")
    bench.clock.advance(10 * 3600)
    fleet = bench.simulation.assembly.gateways["chargers"].fleet
    assert (fleet.violations, fleet.figures()["shortfall_kwh"]) == (0, pytest.approx(0, abs=0.5))


def test_a_reserve_whose_only_fleet_is_dead_is_not_paid_for(portfolio_file, tmp_path, settled):
    write_frequency(tmp_path, np.full(3700, 50.0))
    sold = {"id": "f", "service": "fcr-d-up", "start_min": 0, "end_min": 60, "capacity_kw": 1000}
    path = portfolio_file(aggregators=[HEATERS], frequency="hz.csv", contracts={"fcr-d-up": PRICES}, activations=[sold])
    bench = Bench(path, state=tmp_path / "state")
    bench.run(60)
    bench.kill("heating")
    bench.kill("heating/loads")
    bench.run(3550)
    (activation,), _ = settled(bench)
    assert (activation["verdict"], int(activation["unmetered_s"])) == ("gaps", pytest.approx(3530, abs=3))
    assert float(activation["availability"]) == pytest.approx(20 * 70 / 3600, rel=0.05)


def test_a_reserve_whose_devices_have_all_turned_deaf_is_not_paid_for(portfolio_file, tmp_path, settled):
    write_frequency(tmp_path, np.full(700, 50.0))
    sold = {"id": "f", "service": "fcr", "start_min": 0, "end_min": 10, "capacity_kw": 20}
    aggregators = [FRIDGES | {"field": {"deaf": 0.01}}]
    path = portfolio_file(aggregators=aggregators, frequency="hz.csv", contracts={"fcr": PRICES}, activations=[sold])
    bench = Bench(path, state=tmp_path / "state")
    bench.run(120)
    bench.simulation.assembly.gateways["fridges"].link._commands._is_deaf[:] = True
    bench.operator.activate("shows it", "mfrr", START_S + 120, 60, delta_kw=-10)
    bench.run(490)
    (activation, _), _ = settled(bench)
    assert (activation["verdict"], activation["unmetered_s"]) == ("short", "0")
    assert float(activation["availability"]) < 0.3 * 20 * 0.02 / 6


def test_a_fleet_that_is_only_watched_earns_nothing(portfolio_file, tmp_path, settled):
    aggregators = [FRIDGES | {"count": 8000}, PUMPS | {"control": False}]
    path = portfolio_file(aggregators=aggregators, contracts={"mfrr": PRICES}, activations=[step(-20, 0, 15)])
    bench = Bench(path, state=tmp_path / "state")
    bench.run(910)
    (activation,), parties = settled(bench)
    assert activation["verdict"] == "delivered"
    assert set(parties["pumps"].values()) == {0}
    assert parties["fridges"] == parties["provider"]


def test_simulate_and_report_share_an_error_between_overlapping_activations_alike(portfolio_file, tmp_path, settled):
    activations = [step(-24, 0, 5), step(-8, 1, 5, "rr", id="b")]
    bench = Bench(portfolio_file(aggregators=[FRIDGES], activations=activations), state=tmp_path / "state")
    bench.run(120)
    fleet = bench.simulation.assembly.gateways["fridges"].fleet
    obey = fleet.decide
    fleet.decide = lambda command, now_s: obey(
        command and {"setpoint": command["setpoint"] * (np.arange(4000) % 4 == 0)}, now_s
    )
    scores = summarise(bench.run(190))["activations"]
    rows, _ = settled(bench)
    assert all(score["delivered_kwh"] < 0.8 * score["requested_kwh"] for score in scores)
    assert [float(row["delivered_kwh"]) for row in rows] == pytest.approx(
        [s["delivered_kwh"] for s in scores], abs=0.005
    )
