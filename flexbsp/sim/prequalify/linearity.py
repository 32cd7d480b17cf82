"""Nordic requirement 11: the response lies close to the droop line, in enough steps.

The frequency moves in steps of 120 s. In the second minute of each, the 10 s mean of the response may be at most
0.05 C under the droop line and 0.10 C over it. The response must also be monotonic, with at least 7 steps in each
direction.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from bspcore.services import NOMINAL_HZ, SERVICES, Service
from flexbsp.sim.prequalify.signals import AppliedSignal, Ramp
from flexbsp.sim.prequalify.stages import Finding, Stage
from flexbsp.sim.prequalify.trace import NOTICEABLE_SHARE, Trace

_REST_S = 30.0
"""Before the first step, and at each end of a sweep."""
_STEP_S = 120.0
_SETTLING_S = 60
_SWEEP_S = 300.0
_FCR_N_STEP_HZ = 0.02
_ROUNDING = 1e-6
_STEP_COUNT_SLACK = 0.25
"""Added before a count of steps is rounded down, so that steps which are a little uneven do not lose one."""
_NAME = "11 Linearity"


def fcr_n() -> Stage:
    """Step down to 49.9 Hz, up to 50.1 Hz and back to 50 Hz, 20 mHz at a time."""
    down = range(-1, -6, -1)
    up = range(-4, 6)
    back = range(4, -1, -1)
    levels_hz = [NOMINAL_HZ + _FCR_N_STEP_HZ * step for step in (*down, *up, *back)]
    signals = [
        _steps(NOMINAL_HZ, levels_hz),
        _sweep("SweepUp", NOMINAL_HZ, 49.9),
        _sweep("SweepDown", NOMINAL_HZ, 50.1),
    ]
    return Stage("Linearity", signals, partial(_judge, service=SERVICES["fcr-n"], judged_steps=len(levels_hz)))


def fcr_d(*, static: bool) -> Stage:
    """Step from 49.9 Hz down to 49.5 Hz and back, 100 mHz at a time."""
    levels_hz = [49.8, 49.7, 49.6, 49.5, 49.6, 49.7, 49.8, 49.91]
    judged_steps = len(levels_hz)
    if static:
        # Back in the normal band, a static provider must wait a minute and let go slowly: requirements 6 and 7.
        judged_steps -= 1
    signals = [_steps(49.9, levels_hz), _sweep("Sweep", 49.9, 49.5)]
    return Stage("Linearity", signals, partial(_judge, service=SERVICES["fcr-d-up"], judged_steps=judged_steps))


def _steps(start_hz: float, levels_hz: list[float]) -> AppliedSignal:
    steps = [(_REST_S + _STEP_S * index, hz) for index, hz in enumerate(levels_hz)]
    return AppliedSignal.from_steps("Linearity", start_hz, steps, _REST_S + _STEP_S * len(steps))


def _sweep(name: str, from_hz: float, to_hz: float) -> AppliedSignal:
    """Return a slow ramp over the whole band.

    It is our addition to the official sequence, whose few levels cannot show how many steps a fleet has.
    """
    ramp = Ramp(_REST_S, abs(to_hz - from_hz) / _SWEEP_S, to_hz)
    return AppliedSignal.from_ramps(name, from_hz, [ramp], _SWEEP_S + 2 * _REST_S)


def _judge(traces: Sequence[Trace], service: Service, judged_steps: int) -> list[Finding]:
    stepped, *sweeps = traces
    under, over = _distances_from_the_line(stepped, service, judged_steps)
    steps = min(map(_count_steps, sweeps))
    fall = max(map(_largest_fall_back, sweeps))
    return [
        Finding(f"{_NAME}: furthest under the line", under, "C", highest=0.05),
        Finding(f"{_NAME}: furthest over the line", over, "C", highest=0.10),
        Finding(f"{_NAME}: steps in each direction", steps, "", lowest=7),
        Finding(f"{_NAME}: monotonic, falls back by", fall, "C", highest=NOTICEABLE_SHARE, unverified=True),
    ]


def _distances_from_the_line(trace: Trace, service: Service, judged_steps: int) -> tuple[float, float]:
    """Return how far the settled response gets under the droop line, and how far over it.

    Where nothing is owed, a response in either direction counts as over.
    """
    smooth = trace.moving_mean()
    under = over = 0.0
    for start_s in _REST_S + _STEP_S * np.arange(judged_steps):
        level_hz = trace.signal.at(np.array([start_s + 1])).item()
        owed = -service.share_of_capacity(level_hz)
        error = smooth[trace.during(start_s + _SETTLING_S, start_s + _STEP_S)] - owed
        excess = np.sign(owed) * error if abs(owed) > _ROUNDING else np.abs(error)
        under = max(under, float(-excess.min()))
        over = max(over, float(excess.max()))
    return under, over


def _count_steps(sweep: Trace) -> float:
    """Return into how many steps the response divides the capacity, going by the widest gap between its levels."""
    each_second = sweep.response[:: round(1 / sweep.step_s)]
    levels = np.sort(np.abs(each_second).clip(0, 1))
    widest_gap = float(np.diff(levels, prepend=0, append=1).max())
    return math.floor(1 / widest_gap + _STEP_COUNT_SLACK)


def _largest_fall_back(sweep: Trace) -> float:
    """Return how far the smoothed response ever drops below the most that it has reached so far."""
    progress = np.sign(sweep.error_hz[-1]) * sweep.moving_mean()
    return float((np.maximum.accumulate(progress) - progress).max())
