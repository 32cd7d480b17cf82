"""An on/off load follows its frequency threshold, within its dwell times and comfort limits."""

import numpy as np
import pytest

from bspcore.thresholds import NEVER_HZ
from loads.relays import Relays

YES, NO = np.ones(1, bool), np.zeros(1, bool)


def thresholds(shed_at_hz, ease_after_s=0, release_after_s=0, count=1):
    values = {
        "shed_at_hz": shed_at_hz,
        "boost_at_hz": NEVER_HZ,
        "ease_after_s": ease_after_s,
        "release_after_s": release_after_s,
    }
    return {name: np.full(count, value, np.float32) for name, value in values.items()}


def switchings(columns, hz_at, seconds, dwell_s=0, must_run=NO):
    """Return the seconds at which one running load changes."""
    relays = Relays(YES, dwell_s, dwell_s)
    relays.set_thresholds(columns)
    states = [True]
    for second in range(seconds):
        relays.sense(hz_at(second), second)
        relays.switch(YES, None, must_run, NO, second)
        states.append(relays.on[0])
    return np.diff(states).nonzero()[0].tolist()


def steps(levels):
    return lambda second: [hz for from_s, hz in levels.items() if from_s <= second][-1]


@pytest.mark.parametrize("centre_hz", [49.9, 49.8975, 49.9025])
def test_two_millihertz_of_dither_at_a_threshold_make_no_chatter(centre_hz):
    assert len(switchings(thresholds(0.1), lambda second: centre_hz + 0.002 * (-1) ** second, 100)) <= 1


def test_dwell_times_hold_whatever_the_frequency_does():
    times_s = switchings(thresholds(0.1), lambda second: 50 - 0.3 * (second // 7 % 2), 600, dwell_s=60)
    assert len(times_s) > 5
    assert np.diff(times_s).min() >= 60


def test_the_first_threshold_of_fcr_d_lets_go_at_exactly_49_9_hz():
    assert switchings(thresholds(0.1025), steps({0: 49.5, 5: 49.9}), 10) == [0, 5]


def test_comfort_comes_before_the_threshold():
    assert switchings(thresholds(0.1), lambda second: 49.5, 10, must_run=YES) == []


@pytest.mark.parametrize(
    ("levels", "released_s", "why"),
    [
        ({20: 49.9}, 119, "100 s after the frequency is back in the normal band"),
        ({20: 49.85}, 49, "30 s after it is back past the threshold, while still outside"),
        ({20: 49.95, 90: 49.89, 95: 49.95}, 194, "the time in the normal band must be unbroken"),
        ({20: 49.95, 60: 49.75, 300: 49.95}, 399, "a second dip pauses the release"),
    ],
)
def test_static_fcr_d_lets_go(levels, released_s, why):
    assert switchings(thresholds(0.3, 30, 100), steps({0: 50, 10: 49.5} | levels), 500) == [10, released_s], why


def test_setting_the_clock_back_does_not_prolong_a_dwell():
    relays = Relays(YES, 60, 60)
    for now_s, wants_on in ((1000, NO), (400, YES), (459, YES)):
        relays.switch(wants_on, None, NO, NO, now_s)
    assert not relays.on[0]
    relays.switch(YES, None, NO, NO, 461)
    assert relays.on[0]
