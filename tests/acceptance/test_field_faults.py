"""Faults that users of similar software have met, where they span several parts."""

import json

import pytest
from msgspec.structs import replace

from bspcore.bus import MemoryBus, Network
from bspcore.clock import VirtualClock
from bspcore.errors import InputError
from bspcore.messages import Frequency
from bspcore.part import Publish
from bspcore.shell import Shell
from bspcore.solving import InlineSolver
from bspcore.times import from_iso, to_iso
from bspcore.topics import AggregatorTopics
from flexbsp.assembly import Assembly
from flexbsp.portfolio import Portfolio
from tests.support.homes import file_keys
from tests.support.portfolios import CHARGERS, FRIDGES, START_S, Bench, step
from tests.support.processes import flexbsp


def offered_kw(bench, service="mfrr"):
    return bench.last("offer").intervals[-1].decrease_kw[service]


def test_a_restarted_coordinator_knows_its_aggregators_again_and_dispatches_nothing_twice(portfolio_file, tmp_path):
    bench = Bench(portfolio_file(), state=tmp_path)
    bench.operator.activate("a", "mfrr", START_S, 1800, delta_kw=-80)
    bench.run(300)
    before = bench.last("status")
    bench.kill("coordinator")
    bench.run(4)
    bench.revive("coordinator")
    bench.operator.activate("a", "mfrr", START_S, 1800, delta_kw=-80)
    delivered_kw = bench.delivered_kw(120)
    assert delivered_kw[:4] == pytest.approx(-80, abs=8), "no trim yet"
    assert delivered_kw[4:] == pytest.approx(-80, abs=2)
    after = bench.last("status")
    assert (after.baseline_kw, after.target_kw, after.problems) == (before.baseline_kw, before.target_kw, [])
    first, again = bench.operator.heard["reply"]
    assert first == again


def test_a_car_that_needs_four_hours_gets_just_those_across_a_restart(portfolio_file, tmp_path):
    (tmp_path / "cars.csv").write_text(
        "arrival,departure,energy_kwh\n2026-01-12T09:30+01:00,2026-01-12T14:00+01:00,8\n"
    )
    car = CHARGERS | {"max_kw": 2, "sessions": {"file": "cars.csv"}, "charge_first": False}
    bench = Bench(portfolio_file(aggregators=[car], duration_min=275))
    bench.run(8100)
    bench.kill("chargers")
    bench.revive("chargers")
    recording = bench.run(8400)
    assert recording.power_kw.sum() / 3600 == pytest.approx(4 * 2, abs=0.01)
    assert recording.violations == {"chargers": 0}


def test_an_appliance_of_four_hours_runs_just_those_across_a_restart(portfolio_file, tmp_path):
    kiln = {
        "name": "kiln",
        "allowed": "10:00-18:00",
        "phases": [{"energy_kwh": 8, "steps": 16, "min_kw": 2, "max_kw": 2}],
    }
    prices = [0.3] * 10 + [0.1] * 4 + [0.2] * 10
    (tmp_path / "homes.json").write_text(json.dumps(file_keys({"appliances": [kiln]}, import_price_per_kwh=prices)))
    path = portfolio_file(aggregators=[{"name": "street", "kind": "homes", "file": "homes.json", "plan_at": "23:00"}])
    hours_run = 0.0
    for began, hours in (("09:00", 3), ("12:00", 7)):
        clock = VirtualClock(from_iso(f"2026-07-15T{began}+02:00"))
        portfolio = Portfolio(path, live_from_s=clock.now_s(), state=tmp_path / "state")
        gateway = Assembly(portfolio, ["street/loads"]).gateways["street"]
        shell = Shell(gateway, MemoryBus(clock, Network(), 1), clock, InlineSolver(clock))
        clock.repeat(1, 0, shell.tick)
        for _ in range(60 * hours):
            clock.advance(60)
            hours_run += (gateway.power_kw > 1) / 60
    assert hours_run == pytest.approx(4)


def test_a_live_portfolio_whose_forecast_file_is_missing_is_refused(portfolio_file, tmp_path):
    home = {"base_load": {"forecast_kw": {"file": "forecast.csv"}}}
    (tmp_path / "homes.json").write_text(json.dumps(file_keys(home)))
    path = portfolio_file(aggregators=[{"name": "street", "kind": "homes", "file": "homes.json"}])
    with pytest.raises(InputError, match=r"forecast\.csv: No such file"):
        Portfolio(path, live_from_s=START_S)


def test_simulated_fleets_are_marked_on_every_output(portfolio_file, tmp_path):
    path = portfolio_file(aggregators=[FRIDGES], duration_min=1)
    bench = Bench(path)
    assert (bench.last("status").simulated, bench.last("offer").simulated) == (True, True)
    assert bench.journal.fact("simulated")
    assert "imulated" in flexbsp("simulate", path, "--out", tmp_path).stdout
    assert json.loads((tmp_path / "summary.json").read_text())["simulated"]
    assert "imulated" in (tmp_path / "report.html").read_text()


def spoil_readings(bench, name, spoil):
    """Return what undoes it."""
    bus, topic = bench.simulation.bus, AggregatorTopics("north", name).readings
    publish = bus.publish

    def spoiling(its_topic, payload):
        publish(its_topic, topic.encode(spoil(topic.decode(payload))) if its_topic.name == topic.name else payload)

    bus.publish = spoiling
    return lambda: setattr(bus, "publish", publish)


@pytest.mark.parametrize("frozen", ["fridges", "pumps"])
def test_power_frozen_for_five_minutes_is_flagged_leaves_the_offer_and_winds_nothing_up(portfolio_file, frozen):
    bench = Bench(portfolio_file(activations=[step(-60, 0, 30)]))
    bench.run(120)
    offer_kw, held = offered_kw(bench), {}
    thaw = spoil_readings(
        bench, frozen, lambda r: replace(r, columns=r.columns | {"power_kw": held.setdefault(0, r.columns["power_kw"])})
    )
    bench.run(300)
    assert bench.last("status").problems == [f"{frozen} has frozen readings"]
    assert offered_kw(bench) < offer_kw - 20
    thaw()
    delivered_kw = bench.delivered_kw(240)
    assert delivered_kw.min() > -85
    assert delivered_kw[-120:].mean() == pytest.approx(-60, abs=0.5)
    assert bench.last("status").problems == []


def test_heaters_whose_meters_freeze_are_flagged(portfolio_file):
    bench, held = Bench(portfolio_file(aggregators=[{"name": "x", "kind": "heaters", "count": 200}])), {}
    spoil_readings(
        bench, "x", lambda r: replace(r, columns=r.columns | {"power_kw": held.setdefault(0, r.columns["power_kw"])})
    )
    bench.operator.activate("a", "mfrr", START_S, 900, delta_kw=-60)
    bench.run(40)
    assert bench.last("status").problems == ["x has frozen readings"]


def test_a_frequency_frozen_for_five_minutes_is_flagged_and_neither_followed_nor_offered(portfolio_file):
    bench = Bench(portfolio_file(aggregators=[FRIDGES]))
    bench.operator.activate("a", "fcr", START_S, 1800, capacity_kw=10)

    def play(seconds, dither_hz):
        for second in range(seconds):
            sample = Frequency(to_iso(bench.clock.now_s()), 49.9 + dither_hz * (second % 2))
            bench.operator.outbox.append(Publish(bench.operator.topics.frequency, sample))
            bench.clock.advance(1)
        return bench.delivered_kw(1)[0], offered_kw(bench, "fcr") > 0, bench.last("status").problems[:1]

    assert play(30, 0.001) == (pytest.approx(-5, abs=0.3), True, [])
    assert play(300, 0) == (pytest.approx(0, abs=0.3), False, ["the frequency is frozen"])
    assert play(30, 0.001) == (pytest.approx(-5, abs=0.3), True, [])


@pytest.mark.parametrize("lag", [1, 3])
@pytest.mark.parametrize("kind", ["plugs", "heaters", "wbps"])
def test_readings_that_lag_a_switch_start_no_on_off_loop(portfolio_file, kind, lag):
    devices = [
        {"name": f"p{n}", "driver": "shelly", "topic": f"p{n}", "rated_kw": 5, "min_on_s": 1, "min_off_s": 1}
        for n in range(8)
    ]
    keys = {"plugs": {"devices": devices}, "heaters": {"count": 100}, "wbps": {}}[kind]

    def spread_kw(lag):
        bench, past = Bench(portfolio_file(aggregators=[{"name": "x", "kind": kind} | keys])), []

        def late(readings):
            past.append(readings.columns["power_kw"])
            return replace(readings, columns=readings.columns | {"power_kw": past[-1 - lag :][0]})

        spoil_readings(bench, "x", late)
        bench.operator.activate("a", "mfrr", START_S, 900, delta_kw=-15)
        delivered_kw = bench.delivered_kw(400)[160:]
        assert delivered_kw.mean() == pytest.approx(-15, abs=1.5)
        return delivered_kw.std()

    one_load_kw = {"plugs": 5, "heaters": 6, "wbps": 1}[kind]
    assert spread_kw(lag) < spread_kw(0) + one_load_kw / 2
