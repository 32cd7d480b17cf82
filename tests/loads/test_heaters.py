"""Simulated houses start settled, and no order takes them out of their comfort band."""

import numpy as np
import pytest

from loads.heaters import HeaterFleet, HeaterFleetSettings


def heated(seconds, order=None, **settings):
    fleet = HeaterFleet(HeaterFleetSettings(**settings), lambda time_s: -5, 0, np.random.default_rng(1))
    powers_kw = np.zeros(seconds)
    for second in range(seconds):
        fleet.advance(second)
        fleet.decide(None if order is None else {"order": np.full(fleet.count, order, np.int8)}, second)
        powers_kw[second] = fleet.power_kw / fleet.count
    return fleet, powers_kw


def test_houses_start_settled_at_two_and_a_half_kilowatts():
    fleet, powers_kw = heated(3600, count=5000)
    assert powers_kw == pytest.approx(2.5, abs=0.15)
    assert fleet.figures()["switchings_per_house"] == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("order", [-1, 1])
def test_no_order_takes_a_house_out_of_its_comfort_band(order):
    fleet, powers_kw = heated(4 * 3600, order, count=50)
    assert powers_kw[-1800:].mean() == pytest.approx(2.5, abs=0.3)
    assert fleet.violations == 0


def test_a_heater_too_small_for_its_house_is_a_violation():
    assert heated(5 * 3600, count=5, rated_kw=0.5)[0].violations == 5
