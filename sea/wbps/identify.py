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
"""The operating points, as shares of the most that can be shed for good."""
_SETTLE_S = 2400
_REPEATS = 20
_FAST_RESPONSE_S = 6
_SLOW_RESPONSE_SAMPLES = 8
_SLOW_STEP_SHARE = 0.25


def identify(fresh_fleet: Callable[[], FleetUnderTest], count: int, *, pressure_choice: bool) -> dict[float, PiDesign]:
    """Return a design for each mean tank pressure."""
    test = _test_with_choice if pressure_choice else _test_without_choice
    return dict(test(fresh_fleet, count, depth) for depth in reversed(_DEPTHS))


def _test_with_choice(fresh_fleet: Callable[[], FleetUnderTest], count: int, depth: float) -> tuple[float, PiDesign]:
    """Return the mean pressure at this depth, and the PI for steps of 1 % of the fleet on top of the choice."""
    run_second = fresh_fleet()
    readings = run_second({"low": np.zeros(count, bool)})
    baseline_kw = hydraulics.baseline_kw(readings)
    goal_kw = (1 - depth * hydraulics.SUSTAINED_SHARE) * baseline_kw

    def run(seconds: int, extra_share: float) -> Floats:
        nonlocal readings
        powers_kw = np.zeros(seconds)
        for second in range(seconds):
            choice = PressureChoice(readings)
            readings = run_second({"low": choice.low(choice.share_for(goal_kw) + extra_share)})
            powers_kw[second] = readings["power_kw"].sum()
        return powers_kw

    run(_SETTLE_S, 0)
    step = max(round(count / 100), 1) / count
    # Many steps either way are averaged, since single pumps switching blur any one of them.
    differences_kw = [run(_FAST_RESPONSE_S, -step) - run(_FAST_RESPONSE_S, step) for _ in range(_REPEATS)]
    drops_kw = np.mean(differences_kw, axis=0) / 2
    design = design_pi([drops_kw / baseline_kw / step], range(DESIGN_DELAY_SAMPLES + 1))
    return round(float(readings["pressure_bar"].mean()), 2), design


def _test_without_choice(fresh_fleet: Callable[[], FleetUnderTest], count: int, depth: float) -> tuple[float, PiDesign]:
    """Return the mean pressure at this depth, and the PI for the three-minute means after a step either way."""

    def run(step: float) -> tuple[Floats, float]:
        """Return those means as shares of the baseline, and the mean pressure before the step."""
        run_second = fresh_fleet()
        for _ in range(_SETTLE_S):
            readings = run_second({"low": np.arange(count) < depth * count})
        command = {"low": np.arange(count) < (depth + step) * count}
        seconds = _SLOW_RESPONSE_SAMPLES * SLOW_SAMPLE_S
        powers_kw = np.array([run_second(command)["power_kw"].sum() for _ in range(seconds)], float)
        means_kw = powers_kw.reshape(-1, SLOW_SAMPLE_S).mean(axis=1)
        return means_kw / hydraulics.baseline_kw(readings), float(readings["pressure_bar"].mean())

    # The fleet wanders by more than a step moves it, so each step is measured against a twin left alone.
    unstepped, pressure_bar = run(0)
    responses = []
    for step in (_SLOW_STEP_SHARE, -_SLOW_STEP_SHARE):
        stepped, _ = run(step)
        responses.append((unstepped - stepped) / step)
    return round(pressure_bar, 2), design_pi(responses)
