"""A third party's kinds whose devices report seldom or obey late."""

from typing import Literal

import numpy as np
import pytest

import flexbsp
from tests.support.portfolios import FRIDGES, Bench, minutes, step


class Batteries(flexbsp.Loads):
    """As written against the first release: between its reports, a battery's last reading is given again."""

    commands = ("power_kw",)

    def __init__(self, kind):
        self.kind, self.true_kw, self.history_kw = kind, np.zeros(kind.count), []
        self.read_kw, self.read_s = np.zeros(kind.count), np.zeros(kind.count)

    def step(self, command, now_s):
        self.true_kw = np.zeros(self.kind.count) if command is None else self.kind.gain * command["power_kw"]
        self.history_kw.append(self.true_kw.sum())
        is_due = (now_s + self.kind.phase_s + 7 * np.arange(self.kind.count)) % self.kind.report_s == 0
        is_due |= self.read_s == 0
        self.read_kw, self.read_s = np.where(is_due, self.true_kw, self.read_kw), np.where(is_due, now_s, self.read_s)
        if self.kind.tells == "nothing new" and not is_due.any():
            return None
        return {"power_kw": self.read_kw, "at": self.read_s} if self.time_column else {"power_kw": self.read_kw}


class TimedBatteries(Batteries):
    time_column = "at"


class Inverters(flexbsp.Controller):
    def observe(self, readings, now_s):
        self.count = len(readings["power_kw"])
        return flexbsp.Flexibility(baseline_kw=0, decrease_kw=100, increase_kw=100)

    def decide(self, goal_kw, now_s):
        return {"power_kw": np.full(self.count, np.clip(goal_kw, -100, 100) / self.count)}


class Battery(flexbsp.Kind):
    count: int = 1
    report_s: int = 60
    phase_s: int = 0
    gain: float = 1
    tells: Literal["no time", "nothing new", "the time"] = "no time"

    def controller(self):
        return Inverters()

    def loads(self, rng):
        return (TimedBatteries if self.tells == "the time" else Batteries)(self)


def deliver(portfolio_file, keys, *others, start_min=5, end_min=25):
    """Return the bench, and what the battery truly drew in each recorded second."""
    flexbsp.register_kind("battery", Battery)
    aggregators = [{"name": "x", "kind": "battery"} | keys, *others]
    bench = Bench(portfolio_file(aggregators=aggregators, activations=[step(-60, start_min, end_min)]))
    bench.run(60 * end_min)
    return bench, np.array(bench.simulation.assembly.gateways["x"].fleet.loads.history_kw[-60 * end_min :])


@pytest.mark.parametrize(
    "keys",
    [
        *({"phase_s": phase_s} for phase_s in (0, 30, 57)),
        {"count": 20},
        {"report_s": 300, "phase_s": 240},
        {"tells": "nothing new"},
        {"tells": "the time", "count": 20},
    ],
    ids=str,
)
def test_a_battery_that_reports_once_a_minute_delivers_with_no_wind_up(portfolio_file, keys):
    bench, true_kw = deliver(portfolio_file, keys)
    print(f"worst minute {np.abs(minutes(true_kw, 6, 25) + 60).max():.2f} kW off, worst second {true_kw.min():.2f} kW")
    assert minutes(true_kw, 6, 25) == pytest.approx(-60, rel=0.05)
    assert true_kw.min() > -66
    assert not any(status.problems for status in bench.operator.heard["status"][60:])


@pytest.mark.long
@pytest.mark.parametrize("phase_s", [0, 13, 29, 44, 58])
def test_so_it_does_for_an_hour_after_half_an_hour_at_rest(portfolio_file, phase_s):
    _, true_kw = deliver(portfolio_file, {"phase_s": phase_s}, start_min=30, end_min=90)
    print(f"mean {minutes(true_kw, 43, 90).mean():.3f} kW, lowest second {true_kw.min():.2f} kW")
    assert minutes(true_kw, 43, 90) == pytest.approx(-60, rel=0.05)


def test_beside_fridges_it_starts_no_swing(portfolio_file):
    bench, true_kw = deliver(portfolio_file, {}, FRIDGES)
    recording = bench.simulation.recorder.recording()
    total_kw = true_kw + recording.powers_kw["fridges"] - recording.baselines_kw["fridges"]
    assert minutes(total_kw, 8, 25) == pytest.approx(-60, rel=0.05)


def test_one_that_gives_less_than_it_is_asked_is_asked_for_more(portfolio_file):
    assert minutes(deliver(portfolio_file, {"gain": 0.8})[1], 18, 25) == pytest.approx(-60, rel=0.03)


def test_one_that_ignores_its_commands_is_reported_and_then_not_offered(portfolio_file):
    bench, _ = deliver(portfolio_file, {"gain": 0})
    assert "not being delivered" in "".join(bench.operator.heard["status"][60 + 300 + 120].problems)


def test_one_that_says_when_it_was_read_is_known_to_be_slow_before_any_request(portfolio_file):
    flexbsp.register_kind("battery", Battery)
    bench = Bench(portfolio_file(aggregators=[{"name": "x", "kind": "battery", "tells": "nothing new"}]))
    bench.run(180)
    offered_kw = bench.last("offer").intervals[0].decrease_kw
    assert (offered_kw["fcr"], offered_kw["afrr"]) == (0, 95)


@pytest.mark.parametrize("field", ["local", "cloud", {"command_delay_s": [30, 60], "power_noise": 0.02}], ids=str)
def test_field_conditions_apply_to_a_third_partys_fleet_too(portfolio_file, field):
    bench, _ = deliver(portfolio_file, {"count": 200, "report_s": 1, "field": field})
    assert minutes(bench.simulation.recorder.recording().power_kw, 18, 25) == pytest.approx(-60, rel=0.05)


def test_a_kind_with_a_key_named_field_keeps_it(portfolio_file):
    class Irrigation(Battery):
        field: str

    flexbsp.register_kind("irrigation", Irrigation)
    path = portfolio_file(aggregators=[{"name": "x", "kind": "irrigation", "field": "north"}], duration_min=1)
    assert flexbsp.simulate(path)["fields"] == {"x": "ideal"}
