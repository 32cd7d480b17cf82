"""Step tests on a fleet of pumps at several depths of shedding, and the gain schedule that follows."""

from collections.abc import Callable

import numpy as np

from bspcore.arrays import Floats
from sea.design import FleetUnderTest, PiDesign, design_pi
from sea.pi import DESIGN_DELAY_SAMPLES
from sea.wbps import hydraulics
from sea.wbps.choice import PressureChoice
from sea.wbps.strategies import SLOW_SAMPLE_S

_DEPTHS = (0.25, 0.5, 0.75)
"""Of the most that can be shed for good."""
_SETTLE_S = 2400
_REPEATS = 20


def identify(fresh_fleet: Callable[[], FleetUnderTest], count: int, *, pressure_choice: bool) -> dict[float, PiDesign]:
    """Return a design for each mean tank pressure."""
    test = _test_with_choice if pressure_choice else _test_without_choice
    return dict(test(fresh_fleet, count, depth) for depth in reversed(_DEPTHS))


def _test_with_choice(fresh_fleet: Callable[[], FleetUnderTest], count: int, depth: float) -> tuple[float, PiDesign]:
    trial = fresh_fleet()
    readings = trial({"low": np.zeros(count, bool)})
    baseline_kw = hydraulics.baseline_kw(readings)
    goal_kw = (1 - depth * hydraulics.SUSTAINED_SHARE) * baseline_kw

    def hold(seconds: int, extra_share: float) -> Floats:
        nonlocal readings
        powers_kw = np.zeros(seconds)
        for second in range(seconds):
            choice = PressureChoice(readings)
            readings = trial({"low": choice.low(choice.share_for(goal_kw) + extra_share)})
            powers_kw[second] = readings["power_kw"].sum()
        return powers_kw

    hold(_SETTLE_S, 0)
    step = max(round(count / 100), 1) / count
    # Steps either way, averaged, since single pumps switching blur any one of them.
    drops_kw = np.mean([hold(6, -step) - hold(6, step) for _ in range(_REPEATS)], axis=0) / 2
    design = design_pi([drops_kw / baseline_kw / step], range(DESIGN_DELAY_SAMPLES + 1))
    return round(float(readings["pressure_bar"].mean()), 2), design


def _test_without_choice(fresh_fleet: Callable[[], FleetUnderTest], count: int, depth: float) -> tuple[float, PiDesign]:
    def run(step: float) -> tuple[Floats, float]:
        trial = fresh_fleet()
        for _ in range(_SETTLE_S):
            readings = trial({"low": np.arange(count) < depth * count})
        command = {"low": np.arange(count) < (depth + step) * count}
        powers_kw = np.array([trial(command)["power_kw"].sum() for _ in range(8 * SLOW_SAMPLE_S)], float)
        means_kw = powers_kw.reshape(-1, SLOW_SAMPLE_S).mean(axis=1)
        return means_kw / hydraulics.baseline_kw(readings), float(readings["pressure_bar"].mean())

    # The fleet wanders by more than a step moves it, so each step is measured against a twin left alone.
    unstepped, pressure_bar = run(0)
    return round(pressure_bar, 2), design_pi([(unstepped - run(step)[0]) / step for step in (0.25, -0.25)])
