"""Simulated fridges and pumps draw what they should and keep to their limits, and a gateway keeps to its leases."""

import numpy as np
import pytest

from bspcore.messages import Command
from bspcore.topics import AggregatorTopics
from loads.fridges import FridgeFleet, FridgeFleetSettings
from loads.gateway import Gateway
from loads.pumps import PumpFleet, PumpFleetSettings


def fridges(count=500):
    return FridgeFleet(FridgeFleetSettings(count=count), np.random.default_rng(1))


def pumps(**settings):
    return PumpFleet(PumpFleetSettings(**settings), np.random.default_rng(1))


def hold(fleet, value, seconds):
    """Return each second's power under a value, or a function of the time, sent to every device."""
    powers_kw = np.zeros(seconds)
    for second in range(seconds):
        fleet.advance(second)
        sent = value(second) if callable(value) else value
        fleet.decide({fleet.command_columns[0]: np.full(fleet.count, sent, np.int8)}, second)
        powers_kw[second] = fleet.power_kw
    return powers_kw


def test_fridges_start_settled_at_15_5_w():
    assert hold(fridges(4000), 0, 600) == pytest.approx(62, rel=0.005)


@pytest.mark.parametrize(("setpoint", "first", "sustained"), [(1, -0.9, -0.55), (-1, 1.5, 0.79)])
def test_fridges_move_most_at_first_and_stay_comfortable(setpoint, first, sustained):
    fleet = fridges()
    change = hold(fleet, setpoint, 3 * 3600) / fridges().power_kw - 1
    assert change[:900].mean() / first > 1
    assert change[-1] == pytest.approx(sustained, abs=0.02)
    assert fleet.violations == 0


def test_a_fridge_has_the_last_word_and_a_broken_limit_is_counted_once():
    fleet = fridges(2)
    fleet._warmth_c[0] = 6
    hold(fleet, 1, 5)
    assert fleet.readings()["setpoint"].tolist() == [0, 1]
    assert fleet.violations == 1


def test_pumps_start_settled_at_155_w_and_wander_by_12_kw():
    powers_kw = hold(pumps(), 0, 3600)
    assert powers_kw[:600].mean() == pytest.approx(155, rel=0.04)
    assert powers_kw.mean() == pytest.approx(155, rel=0.02)
    assert powers_kw.std() == pytest.approx(12, rel=0.25)


def test_low_pressure_saves_27_percent_and_no_tank_runs_dry():
    fleet = pumps()
    assert hold(fleet, 1, 5400)[1800:].mean() / hold(pumps(), 0, 5400)[1800:].mean() == pytest.approx(0.73, abs=0.015)
    assert fleet.violations == 0


def test_no_command_makes_a_pump_start_over_30_times_an_hour():
    fleet = pumps(count=200, demand_lpm=12)
    hold(fleet, lambda second: second // 20 % 2, 3600)
    assert 25 < fleet.figures()["most_starts_in_an_hour"] <= 30


def test_a_dry_tank_is_counted():
    fleet = pumps(count=3)
    fleet._pump_lpm[0] = 0
    hold(fleet, 0, 1800)
    assert fleet.violations == 1


@pytest.mark.parametrize(
    ("now_s", "later", "obeyed", "why"),
    [
        (1014, None, True, "within its lease"),
        (1015, None, False, "lapsed"),
        (1002, Command(6, 1001, 1001, {}), False, "released"),
        (1002, Command(4, 999, 999, {}), True, "an older release that came late"),
    ],
)
def test_a_command_is_a_lease(now_s, later, obeyed, why):
    gateway = Gateway("x", AggregatorTopics("s", "x"), fridges(3))
    for command in filter(None, [Command(5, 1000, 1015, {"setpoint": np.ones(3, np.int8)}), later]):
        gateway.routes[0].handle(command, 1001)
    (published,) = gateway.tick(now_s)
    assert published.message.columns["setpoint"].all() == obeyed, why


def test_a_clock_that_is_set_back_neither_prolongs_a_lease_nor_ends_it():
    gateway = Gateway("x", AggregatorTopics("s", "x"), fridges(3))
    gateway.routes[0].handle(Command(5, 1000, 1015, {"setpoint": np.ones(3, np.int8)}), 1001)
    obeyed = [next(gateway.tick(now_s)).message.command_id == 5 for now_s in range(400, 1100)]
    assert obeyed == [True] * 13 + [False] * 687
