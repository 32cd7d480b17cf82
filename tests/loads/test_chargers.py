"""A simulated charging site keeps to its limits and to its drivers' deadlines, whatever it is told."""

import math

import numpy as np
import pytest

from loads.chargers import ChargerFleet, ChargerFleetSettings
from loads.visits import Visit


def run(visits, limits_kw, seconds, **site):
    fleet = ChargerFleet(ChargerFleetSettings(count=len(limits_kw or visits), **site), iter(visits), 0)
    command = limits_kw and {"limit_kw": np.array(limits_kw, float)}
    powers_kw = []
    for second in range(seconds):
        fleet.advance(second)
        fleet.decide(command, second)
        powers_kw.append(fleet.readings()["power_kw"].copy())
    return fleet, np.array(powers_kw)


def car(energy_kwh, stated_s=36_000, departure_s=36_000):
    return Visit(1, departure_s, energy_kwh, stated_s, energy_kwh)


def test_a_car_takes_nothing_or_between_the_minimum_and_the_maximum():
    _, powers_kw = run([car(20)] * 3, [1.0, 1.5, 50], 10)
    assert powers_kw[-1].tolist() == [0, 1.5, 8]


def test_each_charger_keeps_to_its_own_rating():
    groups = [{"count": 2, "max_kw": 22, "min_kw": 4.14}, {"count": 2, "max_kw": 3.7}]
    _, powers_kw = run([car(20)] * 4, [50, 3, 50, 3], 10, groups=groups)
    assert powers_kw[-1].tolist() == [22, 0, 3.7, 3]


def test_a_car_told_to_wait_is_still_charged_by_its_deadline():
    fleet, powers_kw = run([car(4, stated_s=3600)], [0], 3700)
    assert powers_kw[:1700].sum() == 0
    assert powers_kw[:3600].sum() / 3600 == pytest.approx(4)
    assert fleet.violations == 0


@pytest.mark.parametrize("limits_kw", [None, [8, 8, 8]])
def test_the_site_limit_holds_with_no_command_and_with_a_wrong_one(limits_kw):
    _, powers_kw = run([car(20), car(30), car(10)], limits_kw, 20, site_limit_kw=12)
    assert powers_kw[-1].tolist() == [4, 8, 0]
    assert powers_kw.sum(axis=1).max() <= 12


def test_a_target_out_of_reach_gets_full_power_and_its_shortfall_is_reported():
    fleet, powers_kw = run([car(30, 3600, 3600), car(5)], [0, 2], 3610, max_kw=7.4)
    assert powers_kw[100].tolist() == [7.4, 2]
    assert fleet.figures()["shortfall_kwh"] == pytest.approx(22.6, abs=0.02)
    assert fleet.violations == 0


def test_a_deadline_missed_behind_a_site_limit_is_a_violation():
    fleet, _ = run([car(1, 600), car(1, 600)], None, 700, site_limit_kw=4)
    assert fleet.violations == 2


def test_readings_tell_what_the_driver_said_and_not_what_will_happen():
    fleet, _ = run([Visit(1, 5000, 3, 9000, 20), Visit(1, 5000, 3, math.nan, math.nan)], [0, 0], 3)
    readings = fleet.readings()
    assert readings["stated_departure_s"].tolist() == [9000, 3601]
    assert readings["stated_kwh"].tolist() == [20, 6]
    assert not any(np.isin([5000, 3], values).any() for values in readings.values())
