"""Homes in a portfolio: planning on time, and delivering what they declared."""

import json

import numpy as np
import pytest

from bspcore.times import from_iso
from bspcore.topics import AggregatorTopics
from flexbsp.sim.scoring import block_means
from tests.support.homes import BATTERY, file_keys
from tests.support.portfolios import Bench
from tests.support.processes import FLEXBSP, eventually, free_port

HOMES = {"name": "street", "kind": "homes"}


@pytest.mark.parametrize(
    ("count", "start", "quarters"),
    [(20, "2026-07-15T10:00+02:00", 10), pytest.param(200, "2026-07-15T00:00+02:00", 96, marks=pytest.mark.long)],
)
def test_homes_follow_activations_within_their_offer(portfolio_file, count, start, quarters):
    bench = Bench(portfolio_file(aggregators=[HOMES | {"count": count}], start=start, duration_min=15 * quarters))
    rng = np.random.default_rng(1)
    delta_kw = np.zeros(quarters)
    for quarter in range(quarters):
        interval = bench.last("offer").intervals[0]
        share = rng.choice([-1, 1, 1, 0, rng.uniform(-1, 1), -1])
        delta_kw[quarter] = share * (interval.increase_kw if share > 0 else interval.decrease_kw)["mfrr"]
        if delta_kw[quarter]:
            bench.operator.activate(
                str(quarter), "mfrr", from_iso(interval.start), 900, delta_kw=float(delta_kw[quarter])
            )
        bench.run(890 if quarter == 0 else 900)
    recording = bench.run(10)
    baseline_kw = block_means(recording.baseline_kw, 900)
    error = (block_means(recording.power_kw, 900) - baseline_kw - delta_kw) / baseline_kw
    print(f"worst error {np.abs(error).max():.3%}; {np.abs(delta_kw).sum() / 4:.0f} kWh called; {recording.figures}")
    assert {reply.status for reply in bench.operator.heard["reply"]} == {"accepted"}
    assert np.abs(delta_kw).max() > 0.15 * count
    assert np.abs(error).max() < 0.01
    assert recording.violations == {"street": 0}


def test_tomorrow_is_planned_at_the_set_time_and_again_for_how_today_ends(portfolio_file):
    homes = HOMES | {"count": 4, "plan_at": "23:20"}
    bench = Bench(portfolio_file(aggregators=[homes], start="2026-07-15T23:10+02:00", duration_min=90))
    fleet, solves = bench.simulation.assembly.gateways["street"].fleet, bench.shell("street/loads").counts.solves
    midnight_s = from_iso("2026-07-16T00:00+02:00")
    bench.run(200)
    assert bench.last("offer").intervals[0].decrease_kw["mfrr"] == 0, "they hold the default until the next interval"
    bench.run(340)
    assert (solves.total(), fleet.tables_at(midnight_s).increase_kw.sum()) == (1, 0)
    bench.run(120)
    assert solves.total() == 2
    assert fleet.tables_at(midnight_s).increase_kw.sum() > 50
    recording = bench.run(4740)
    assert solves.total() == 3
    assert block_means(recording.power_kw, 300)[1:] == pytest.approx(
        block_means(recording.baseline_kw, 300)[1:], rel=0.02
    )


def test_only_power_and_reserves_leave_the_homes(portfolio_file):
    bench = Bench(portfolio_file(aggregators=[HOMES | {"count": 2}]))
    topic, names = AggregatorTopics("north", "street").readings, set()
    bench.simulation.bus.subscribe(topic, lambda payload: names.update(topic.decode(payload).columns))
    bench.run(10)
    assert names == {"power_kw", "planned_kw", "increase_kw", "decrease_kw", "delta_kw"}


def test_the_daemon_ticks_on_and_stops_promptly_while_its_homes_are_being_planned(processes, mosquitto, portfolio_file):
    statuses = mosquitto.listen("flexbsp/north/status")
    config = portfolio_file(broker=mosquitto.url, aggregators=[HOMES | {"count": 1000, "workers": 1}])
    daemon = processes.start(*FLEXBSP, "run", config, "--http", f"127.0.0.1:{free_port()}")
    eventually(lambda: sum(not status["problems"] for status in statuses()) >= 5)
    daemon.terminate()
    assert daemon.wait(30) == 0
    assert "is planned" not in daemon.log.read_text()
    assert "Traceback" not in daemon.log.read_text()


def test_homes_can_come_from_a_file_for_plan_homes(portfolio_file, tmp_path):
    home = {"base_load": {"forecast_kw": 1, "sigma_kw": 0.01}, "batteries": [BATTERY]}
    (tmp_path / "homes.json").write_text(json.dumps(file_keys(home, reserve_price_per_kwh=1)))
    bench = Bench(portfolio_file(aggregators=[HOMES | {"file": "homes.json"}]))
    tables = bench.simulation.assembly.gateways["street"].fleet.tables_at(bench.clock.now_s())
    assert (tables.increase_kw + tables.decrease_kw).sum() / 4 > 3
