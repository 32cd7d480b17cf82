import numpy as np
import pytest

from bspcore.messages import Band
from bspcore.services import SERVICES, Direction
from bspcore.thresholds import NEVER_HZ, Trips
from sea.droop.allocation import allocate, droop_line

RNG = np.random.default_rng(1)
SWITCHABLE_KW = (RNG.uniform(1, 9, 5000) * (RNG.random(5000) < 0.4)).astype(np.float32)
TURN = RNG.permutation(5000)
EVERYBODY = np.ones(5000, bool)


@pytest.mark.parametrize("services", [["fcr"], ["fcr-n"], ["fcr-d-up"], ["fcr-n", "fcr-d-up"], ["fcr", "fcr-n"]])
def test_the_power_that_trips_follows_the_sum_of_the_droop_lines(services):
    line = droop_line([Band(service, 0, 2000, 0) for service in services], Direction.DECREASE)
    never, none = np.full(5000, NEVER_HZ, np.float32), np.zeros(5000, np.float32)
    trips = Trips(5000)
    shed_at_hz = allocate(line, SWITCHABLE_KW, TURN, EVERYBODY)
    trips.set_thresholds(
        {"shed_at_hz": shed_at_hz, "boost_at_hz": never, "ease_after_s": none, "release_after_s": none}
    )
    for hz in [*np.linspace(50, 49.4, 61), *np.linspace(49.4, 50, 61)]:
        trips.update(hz, 0)
        owed_kw = 2000 * sum(SERVICES[service].share_of_capacity(hz) for service in services)
        at_an_end = owed_kw in (0, -2000 * len(services))
        assert SWITCHABLE_KW @ trips.tripped == pytest.approx(owed_kw, abs=5 if at_an_end else 160)


def test_turns_are_kept_and_the_ineligible_and_the_spare_get_no_threshold():
    line = droop_line([Band("fcr", 0, 12, 0)], Direction.DECREASE)
    thresholds_hz = allocate(
        line, np.array([6.0, 6, 0, 6, 6]), np.array([4, 0, 2, 1, 9]), np.array([1, 0, 1, 1, 1], bool)
    )
    assert thresholds_hz == pytest.approx([0.149, NEVER_HZ, 0.1, 0.051, NEVER_HZ], abs=1e-3)
