"""Heaters on thresholds, through the whole hierarchy."""

import numpy as np
import pytest

from flexbsp.sim.scoring import block_means, summarise
from tests.support.portfolios import FRIDGES, START_S, Bench, minutes, simulate, step, write_frequency

HEATERS = {"name": "heating", "kind": "heaters", "count": 2000}
CAPACITY_KW = 1600


@pytest.fixture
def disturbed(portfolio_file, tmp_path):
    """Return a bench whose frequency steps at the given seconds."""

    def build(
        steps, duration_min, service="fcr-d-up", aggregators=(HEATERS,), more=(), capacity_kw=CAPACITY_KW, **keys
    ):
        hz = np.full(60 * duration_min, 50.0)
        for from_s, level_hz in steps.items():
            hz[from_s:] = level_hz
        write_frequency(tmp_path, hz)
        sold = {"id": "f", "service": service, "start_min": 0, "end_min": duration_min, "capacity_kw": capacity_kw}
        return Bench(
            portfolio_file(
                duration_min=duration_min,
                frequency="hz.csv",
                aggregators=aggregators,
                activations=[sold, *more],
                **keys,
            )
        )

    return build


def shed(recording):
    return (recording.baseline_kw - recording.power_kw) / CAPACITY_KW


def cut_the_network(bench):
    bench.simulation.bus.publish = lambda topic, payload: None
    bench.shell("coordinator").part.tick = lambda now_s: ()


def test_with_the_coordinator_and_the_broker_gone_they_respond_until_their_lease_ends(disturbed):
    bench = disturbed({62: 49.5}, 20)
    bench.run(60)
    cut_the_network(bench)
    recording = bench.run(1140)
    assert shed(recording)[64:70] == pytest.approx(1, abs=0.02)
    # Left to their thermostats, 2,000 houses wander by 8 % of this capacity.
    assert minutes(shed(recording), 2, 15) == pytest.approx(1, abs=0.2)
    assert minutes(shed(recording), 17, 20).max() < 0.1
    assert recording.violations == {"heating": 0}


def test_central_dispatch_follows_too_but_needs_the_network(disturbed):
    bench = disturbed({30: 49.9, 100: 50.0, 200: 49.8}, 4, "fcr", [HEATERS | {"dispatch": "central"}])
    assert shed(bench.run(190))[[25, 35, 95, 185]] == pytest.approx([0, 0.5, 0.5, 0], abs=0.03)
    cut_the_network(bench)
    assert shed(bench.run(50))[195:].max() < 0.3


@pytest.mark.parametrize("network_is_down", [False, True])
def test_the_payback_is_at_most_half_of_that_of_releasing_every_load_at_once(disturbed, network_is_down):
    def payback(staggered):
        heaters = HEATERS | {"count": 5000, "staggered_release": staggered, "threshold_lease_min": 60}
        bench = disturbed({60: 49.5, 960: 50.0}, 45, aggregators=[heaters], capacity_kw=4000)
        bench.run(58)
        if network_is_down:
            cut_the_network(bench)
        recording = bench.run(45 * 60)
        assert minutes(recording.baseline_kw - recording.power_kw, 2, 16).mean() == pytest.approx(4000, rel=0.1)
        assert recording.violations == {"heating": 0}
        return block_means((recording.power_kw - recording.baseline_kw)[960:], 10).max()

    staggered_kw, at_once_kw = payback(True), payback(False)
    print(f"payback {staggered_kw:.0f} kW, against {at_once_kw:.0f} kW")
    assert staggered_kw <= at_once_kw / 2


def test_normal_emergency_restoration_and_the_other_loops_leave_it_alone(disturbed):
    bench = disturbed({60: 49.7, 300: 50.0}, 13, aggregators=[HEATERS, FRIDGES], more=[step(-20, 0, 13)])
    states = []
    for duration_s in (50, 150, 150, 400):
        recording = bench.run(duration_s)
        states.append(bench.last("status").aggregators["heating"].state)
    assert states == ["normal", "emergency", "restoration", "normal"]
    assert shed(recording)[[200, 355]] == pytest.approx(0.5 + 20 / CAPACITY_KW, abs=0.02)
    # The heaters hold on after the frequency is back. A trim that fought that would run the fridges flat out.
    assert minutes(recording.powers_kw["fridges"], 1, 12).max() < 70


def test_a_second_dip_during_restoration_is_answered_in_full_and_no_more(disturbed):
    assert shed(disturbed({30: 49.5, 400: 50.0, 700: 49.5}, 13).run(780))[702:] == pytest.approx(1, abs=0.05)


def test_capacity_sold_as_fcr_is_not_sold_again(disturbed):
    bench = disturbed({120: 49.5}, 10)
    bench.run(5)
    offered_kw = bench.last("offer").intervals[0].decrease_kw
    bench.operator.activate("rest", "mfrr", START_S + 5, 600, delta_kw=-10_000)
    recording = bench.run(295)
    accepted_kw = -bench.last("reply").accepted_kw
    assert offered_kw["mfrr"] < accepted_kw < 0.7 * recording.baseline_kw[0] - CAPACITY_KW + 1
    assert shed(recording)[110:120].mean() == pytest.approx(accepted_kw / CAPACITY_KW, abs=0.02)
    assert shed(recording)[125:].min() == pytest.approx(1 + accepted_kw / CAPACITY_KW, abs=0.03)


@pytest.mark.parametrize(("direction", "sign"), [("increase_kw", 1), ("decrease_kw", -1)])
def test_heaters_deliver_the_whole_hour_of_their_offer_as_an_ordinary_activation(portfolio_file, direction, sign):
    bench = Bench(portfolio_file(aggregators=[HEATERS | {"count": 500}], duration_min=75))
    delta_kw = sign * getattr(bench.last("offer").intervals[0], direction)["mfrr"]
    bench.operator.activate("a", "mfrr", START_S, 4500, delta_kw=delta_kw)
    recording = bench.run(4500)
    assert abs(delta_kw) > 700
    assert minutes(recording.power_kw - recording.baseline_kw, 1, 75) == pytest.approx(delta_kw, rel=0.01)
    assert recording.violations == {"heating": 0}


def test_reshuffling_takes_turns_without_a_bump(disturbed):
    recording = disturbed({10: 49.96}, 40, "fcr").run(2400)
    assert shed(recording)[20:] == pytest.approx(0.2, abs=0.02)
    figures = recording.figures["heating"]
    assert figures["shed_max_min"] < 6 * figures["shed_mean_min"] < 8
    assert figures["coldest_c"] > 20.6


def test_the_fleet_holds_up_the_frequency_of_the_grid_model(portfolio_file):
    def lowest_hz(activations):
        grid = {"lost_at_min": 0.25, "fleet_scale": 550}
        recording = simulate(portfolio_file(aggregators=[HEATERS], grid=grid, duration_min=1, activations=activations))
        return summarise(recording)["grid"]["lowest_hz"]

    sold = {"id": "f", "service": "fcr-d-up", "start_min": 0, "end_min": 1, "capacity_kw": CAPACITY_KW}
    assert lowest_hz([]) == pytest.approx(49.34, abs=0.02)
    assert lowest_hz([sold]) > 49.6


@pytest.mark.parametrize(
    ("file", "start", "duration_min", "service", "count"),
    [
        ("gb_elexon_2019-08-09_15s.csv", "2019-08-09T15:45Z", 20, "fcr", 2000),
        pytest.param("gb_elexon_2019-08-09_15s.csv", "2019-08-09T15:00Z", 120, "fcr", 10_000, marks=pytest.mark.long),
        pytest.param(
            "gb_elexon_2019-08-09_15s.csv", "2019-08-09T15:00Z", 120, "fcr-d-up", 10_000, marks=pytest.mark.long
        ),
        pytest.param("continental-2025-04-28.csv", None, 1440, "fcr", 10_000, marks=pytest.mark.long),
    ],
)
def test_on_recorded_frequency_the_response_follows_the_droop_line(
    portfolio_file, shared_data, file, start, duration_min, service, count
):
    capacity_kw = 0.8 * count
    sold = {"id": "f", "service": service, "start_min": 0, "end_min": duration_min, "capacity_kw": capacity_kw}
    heaters = HEATERS | {"count": count, "fcr_d": "dynamic"}
    frequency = str(shared_data / "frequency" / file)
    summary = summarise(
        simulate(
            portfolio_file(
                start=start, duration_min=duration_min, frequency=frequency, aggregators=[heaters], activations=[sold]
            )
        )
    )
    print(summary)
    (score,), figures = summary["activations"], summary["aggregators"]["heating"]
    assert score["status"] == "accepted"
    assert score["rms_error_10s_kw"] < 0.03 * capacity_kw
    assert summary["violations"] == {"heating": 0}
    assert 0 <= figures["shed_p5_min"] < figures["shed_p95_min"] <= figures["shed_max_min"]
