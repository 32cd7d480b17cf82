"""What is offered goes by what was measured, and a refusal says why."""

import re

import numpy as np
import pytest

from bspcore.topics import AggregatorTopics
from tests.support.field import HEATERS
from tests.support.portfolios import FRIDGES, PUMPS, Bench, minutes, write_frequency
from tests.support.processes import flexbsp


def bench_of(portfolio_file, *aggregators, after_s=300, **keys):
    bench = Bench(portfolio_file(aggregators=list(aggregators), **keys))
    bench.run(after_s)
    return bench


def ask(bench, service, duration_s=900, **size):
    bench.operator.activate(f"{service} {size}", service, bench.clock.now_s(), duration_s, **size)
    bench.run(3)
    return bench.last("reply")


@pytest.mark.parametrize(
    ("field", "offered"),
    [
        ("ideal", {"fcr-d-up", "fcr", "afrr", "mfrr"}),
        ("local", {"fcr", "afrr", "mfrr"}),
        ("cloud", {"afrr", "mfrr"}),
        ({"command_delay_s": [40, 40]}, {"afrr", "mfrr"}),
        ({"report_s": 300, "command_delay_s": [0, 60]}, {"mfrr"}),
        ({"deaf": 1}, set()),
    ],
)
def test_a_fleet_is_offered_only_for_what_it_is_fast_enough_for(portfolio_file, field, offered):
    after_s = 900 if "report_s" in field else 240
    interval = bench_of(portfolio_file, FRIDGES | {"field": field}, after_s=after_s).last("offer").intervals[0]
    assert {name for name in ("fcr-d-up", "fcr", "afrr", "mfrr") if interval.decrease_kw[name]} == offered


def test_the_link_is_measured_and_a_refusal_names_it(portfolio_file):
    bench = bench_of(portfolio_file, FRIDGES | {"field": "cloud"}, after_s=420)
    link = bench.last("status").aggregators["fridges"].link
    assert (link.report_s, link.delay_s, link.steerable) == (
        60,
        pytest.approx(30, abs=7),
        pytest.approx(0.87, abs=0.05),
    )
    reply = ask(bench, "fcr", capacity_kw=10)
    assert reply.status == "rejected"
    assert re.search(
        r"within 30 s.* needs \d+ s, since its devices report every 60 s and obey within \d+ s", reply.reason
    )
    assert "% of the devices of fridges can be steered" in ask(bench, "mfrr", delta_kw=-500).reason


def test_a_fleet_that_has_yet_to_be_measured_is_refused_only_for_now(portfolio_file):
    bench = bench_of(portfolio_file, FRIDGES | {"field": {"command_delay_s": [90, 90]}}, after_s=0)
    reply = ask(bench, "mfrr", delta_kw=-10)
    assert (reply.status, reply.retry, "yet to show that they obey" in reply.reason) == ("rejected", True, True)


def test_half_deaf_offers_half(portfolio_file):
    whole_kw, half_kw = (
        bench_of(portfolio_file, FRIDGES | {"field": {"deaf": deaf}}, after_s=60)
        .last("offer")
        .intervals[1]
        .decrease_kw["mfrr"]
        for deaf in (0, 0.5)
    )
    assert 0.42 * whole_kw < half_kw < 0.55 * whole_kw


def test_a_request_that_is_small_beside_the_fleets_noise_is_told_so(portfolio_file):
    bench = bench_of(portfolio_file, PUMPS | {"field": "local"}, FRIDGES, coordinator={"trim": False}, after_s=900)
    assert "noise is large" in ask(bench, "mfrr", delta_kw=-10).reason
    assert 4 < bench.last("offer").noise_kw < 16
    assert "noise" not in ask(bench_of(portfolio_file, FRIDGES, after_s=120), "mfrr", delta_kw=-10).reason


def test_the_status_says_within_two_minutes_that_devices_have_stopped_obeying(portfolio_file):
    bench = bench_of(portfolio_file, FRIDGES | {"field": "local"})
    bench.simulation.assembly.gateways["fridges"].link._commands._is_deaf[:] = True
    assert ask(bench, "mfrr", delta_kw=-20).status == "accepted"
    bench.run(117)
    assert "is not being delivered as accepted" in bench.last("status").problems[0]


def test_thresholds_answer_the_frequency_behind_a_link_too_slow_for_a_command(portfolio_file, tmp_path):
    write_frequency(tmp_path, np.repeat([50.0, 49.5, 50.0], [400, 300, 600]))
    bench = bench_of(portfolio_file, HEATERS | {"field": "cloud"}, frequency="hz.csv")
    assert ask(bench, "fcr-d-up", delta_kw=-500).status == "rejected"
    assert ask(bench, "fcr-d-up", capacity_kw=800).status == "accepted"
    recording = bench.run(400)
    shed_kw = recording.baseline_kw - recording.power_kw
    assert shed_kw[407] == pytest.approx(800, rel=0.1)
    assert minutes(shed_kw, 7, 11) == pytest.approx(800, rel=0.1)


@pytest.mark.parametrize(("latency_s", "is_offered"), [(0.2, True), (2, False)])
def test_plugs_are_as_fast_as_they_are_measured_to_be(portfolio_file, latency_s, is_offered):
    devices = [{"name": f"p{n}", "driver": "shelly", "topic": f"p{n}", "rated_kw": 3} for n in range(4)]
    lab = {"name": "lab", "kind": "plugs", "devices": devices}
    bench = bench_of(portfolio_file, lab, network={"latency_s": latency_s}, after_s=30)
    assert bench.last("status").aggregators["lab"].link.delay_s == pytest.approx(2 * latency_s, abs=0.1)
    offered_kw = bench.last("offer").intervals[0].decrease_kw
    assert (offered_kw["fcr-d-up"] > 0, offered_kw["fcr"] > 0) == (is_offered, True)


def test_an_aggregator_whose_devices_all_fall_silent_says_so(portfolio_file):
    bench = bench_of(portfolio_file, FRIDGES | {"field": {"report_s": 10}}, after_s=30)
    bench.simulation.assembly.gateways["fridges"].link._outages.is_offline[:] = True
    bench.run(30)
    assert bench.last("status").problems == ["fridges hears too few of its devices"]
    assert bench.last("offer").intervals[0].decrease_kw["mfrr"] == 0


def test_no_message_gives_the_field_away_and_no_controller_holds_it(portfolio_file):
    bench, names = Bench(portfolio_file(aggregators=[FRIDGES | {"field": "cloud"}])), set()
    topic = AggregatorTopics("north", "fridges").readings
    bench.simulation.bus.subscribe(topic, lambda payload: names.update(topic.decode(payload).columns))
    bench.run(6)
    assert names == {"power_kw", "temperature_c", "setpoint"}
    kind = Bench(portfolio_file(aggregators=[HEATERS | {"field": "cloud"}])).shell("heating").part._controller._settings
    assert not {"field", "loss_w_per_c", "rated_kw"} & type(kind).model_fields.keys()


def test_prequalify_runs_under_the_field_and_names_it(portfolio_file, tmp_path):
    path = portfolio_file(aggregators=[FRIDGES | {"field": "cloud"}])
    result = flexbsp("prequalify", path, "--product", "fcr", "--out", tmp_path, "--workers", 1)
    assert result.returncode == 1
    assert "under field cloud: fails" in result.stdout
    assert "its devices report every" in result.stdout
