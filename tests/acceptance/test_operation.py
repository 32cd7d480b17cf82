"""The whole hierarchy in virtual time, with overlapping requests and things going wrong."""

import numpy as np
import pytest

from bspcore.messages import Command, Readings
from bspcore.topics import AggregatorTopics
from coordinator import planning
from flexbsp.sim.scoring import summarise
from sea.evcs import baseline, mpc
from tests.support.portfolios import CHARGERS, FRIDGES, PUMPS, START_S, Bench, minutes, simulate, step, write_frequency


def error_kw(recording, first_min, last_min):
    return minutes(recording.power_kw - recording.target_kw, first_min, last_min)


def delivered_kw(recording, seconds=10):
    return (recording.power_kw - recording.baseline_kw)[-seconds:].mean()


def test_overlapping_and_back_to_back_activations_add_up(portfolio_file, tmp_path):
    write_frequency(tmp_path, 50 + 0.1 * np.sin(np.arange(900) / 40))
    activations = [
        step(-60, 1, 8),
        step(15, 3, 6, "rr", id="b"),
        {"id": "c", "service": "fcr", "start_min": 0, "end_min": 12, "capacity_kw": 20},
        step(20, 8, 12, "afrr", id="d", notice_min=5),
    ]
    recording = simulate(portfolio_file(duration_min=12, frequency={"file": "hz.csv"}, activations=activations))
    assert {reply.status for reply in recording.replies.values()} == {"accepted"}
    assert (recording.target_kw - recording.baseline_kw)[251] == pytest.approx(-45, abs=0.2)
    assert np.abs(error_kw(recording, 0, 12)).max() < 2


def test_the_same_seed_gives_the_same_result_and_another_does_not(portfolio_file):
    network = {"latency_s": 0.2, "jitter_s": 1, "loss": 0.05}
    first, again, other = (
        simulate(portfolio_file(duration_min=3, seed=seed, network=network, activations=[step(-50, 1, 3)])).power_kw
        for seed in (7, 7, 8)
    )
    assert (first == again).all()
    assert (first != other).any()


@pytest.mark.parametrize(
    "network", [{"latency_s": 1.5}, {"latency_s": 5}, {"latency_s": 0.2, "jitter_s": 2, "loss": 0.05}]
)
def test_a_poor_network_starts_no_oscillation(portfolio_file, network):
    recording = simulate(portfolio_file(duration_min=15, network=network, activations=[step(-100, 1, 15)]))
    assert abs(error_kw(recording, 4, 15).mean()) < 0.5
    assert (recording.power_kw - recording.target_kw)[300:].std() < 8


def test_each_added_loop_earns_its_place(portfolio_file):
    def spread_kw(trim, choice):
        aggregators = [FRIDGES, PUMPS | {"pressure_choice": choice}]
        path = portfolio_file(
            duration_min=20, aggregators=aggregators, coordinator={"trim": trim}, activations=[step(-20, 1, 20)]
        )
        return error_kw(simulate(path), 3, 20).std()

    neither, trim, choice, both = (
        spread_kw(False, False),
        spread_kw(True, False),
        spread_kw(False, True),
        spread_kw(True, True),
    )
    assert both < min(trim, 0.05)
    assert max(trim, choice) < neither / 3


def test_tuning_alone_makes_up_for_an_aggregator_that_falls_short(portfolio_file):
    def late_error_kw(tuning):
        bench = Bench(portfolio_file(aggregators=[FRIDGES, CHARGERS], coordinator={"trim": False, "tuning": tuning}))
        fleet = bench.simulation.assembly.gateways["chargers"].fleet
        obey = fleet.decide
        fleet.decide = lambda command, now_s: obey(command and {"limit_kw": command["limit_kw"] * 0.85}, now_s)
        read = fleet.readings  # Like a charger over OCPP, it does not report its limit.
        fleet.readings = lambda: {name: values for name, values in read().items() if name != "limit_kw"}
        return delivered_kw(bench.run(800), 60)

    assert late_error_kw(tuning=False) < -10
    assert abs(late_error_kw(tuning=True)) < 2


def test_a_silent_aggregator_leaves_the_offer_and_others_take_its_share(portfolio_file):
    bench = Bench(portfolio_file(activations=[step(-25, 0, 20)], aggregators=[FRIDGES, PUMPS]))
    offer_kw = bench.last("offer").intervals[-1].decrease_kw["mfrr"]
    bench.run(240)
    assert bench.last("status").aggregators["pumps"].asked_kw < 140
    bench.shell("pumps").stop()
    bench.run(15)
    status = bench.last("status")
    assert status.problems == ["pumps is silent"]
    assert bench.last("offer").intervals[-1].decrease_kw["mfrr"] < offer_kw - 25
    recording = bench.run(60)
    assert recording.powers_kw["fridges"][-1] == pytest.approx(62 - 25, abs=1.5)


def test_loads_go_back_to_normal_when_the_coordinator_vanishes(portfolio_file):
    bench = Bench(portfolio_file(aggregators=[FRIDGES], activations=[step(-20, 0, 20)]))
    assert delivered_kw(bench.run(30)) == pytest.approx(-20, abs=0.5)
    bench.shell("coordinator").part.tick = lambda now_s: ()
    assert delivered_kw(bench.run(13), 1) > 0


@pytest.mark.parametrize("jump_s", [3600, -600])
def test_a_jump_of_the_wall_clock_does_not_stall_delivery(portfolio_file, jump_s):
    bench = Bench(portfolio_file())
    bench.operator.activate("a", "mfrr", START_S, 7200, delta_kw=-40)
    bench.run(700)
    bench.clock.skew_s = jump_s
    bench.run(120)
    status = bench.last("status")
    assert status.problems == []
    assert status.power_kw - status.baseline_kw == pytest.approx(-40, abs=5)


GARBAGE = [b"", b"\xff\xfe", b"{", b"[]", b"null", b'{"time": 5}', b"[" * 5000, b'{"id": [], "delta_kw": 1e999}']


def test_malformed_messages_are_counted_and_dropped_and_control_goes_on(portfolio_file):
    bench = Bench(portfolio_file(activations=[step(-60, 0, 20)]))
    shells = [shell for shell in bench.simulation.shells if shell.part is not bench.operator]
    for shell in shells:
        for route in shell.part.routes:
            for payload in GARBAGE:
                bench.simulation.bus.publish(route.topic, payload)
    assert delivered_kw(bench.run(90), 30) == pytest.approx(-60, abs=1)
    for shell in shells:
        assert shell.counts.malformed == {route.topic.name: len(GARBAGE) for route in shell.part.routes}


def test_readings_and_commands_of_the_wrong_shape_are_dropped(portfolio_file):
    bench = Bench(portfolio_file(aggregators=[FRIDGES], activations=[step(-20, 0, 20)]))
    topics, bus = AggregatorTopics("north", "fridges"), bench.simulation.bus
    three, not_a_number = np.ones(3, np.float32), np.full(4000, np.nan, np.float32)
    for columns in ({}, {"power_kw": three}, dict.fromkeys(("power_kw", "temperature_c", "setpoint"), not_a_number)):
        bus.publish(topics.readings, topics.readings.encode(Readings(START_S + 1, None, columns)))
        bus.publish(topics.command, topics.command.encode(Command(2**60, START_S, START_S + 60, columns)))
    assert delivered_kw(bench.run(30)) == pytest.approx(-20, abs=0.5)
    assert bench.shell("fridges").counts.malformed[topics.readings.name] == 3
    assert bench.shell("fridges/loads").counts.malformed[topics.command.name] == 3


def test_with_every_solver_broken_the_fallbacks_still_deliver(portfolio_file, monkeypatch):
    def broken(*arguments):
        raise ArithmeticError

    for owner, name in ((planning, "optimal_plan"), (mpc, "first_minute_kw"), (baseline, "optimal_schedule")):
        monkeypatch.setattr(owner, name, broken)
    bench = Bench(portfolio_file(duration_min=8, activations=[step(-100, 1, 8)]))
    (score,) = summarise(bench.run(480))["activations"]
    assert abs(score["mean_error_kw"]) < 0.2
    assert bench.shell("coordinator").counts.fallbacks["plan"] > 0
    assert len(+bench.shell("chargers").counts.fallbacks) == 3


@pytest.mark.long
def test_cars_get_their_energy_back_after_a_rest_and_leave_full(portfolio_file):
    recording = simulate(portfolio_file(duration_min=660, aggregators=[CHARGERS], activations=[step(-70, 0, 60)]))
    assert error_kw(recording, 60, 90).max() < 1
    assert error_kw(recording, 92, 120).min() > 10
    assert recording.figures["chargers"]["shortfall_kwh"] < 0.1
    assert recording.figures["chargers"]["starts"] < 25 * 20
    assert recording.violations == {"chargers": 0}
