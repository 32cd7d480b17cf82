"""Nordic requirement 11: the response lies close to the droop line, in enough steps."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from bspcore.services import SERVICES
from flexbsp.sim.prequalify.model import BEGUN, Finding, Signal, Stage, Trace

_STEP_S = 120.0
_FIRST_S = 30.0
_SWEEP_S = 300.0
_NAME = "11 Linearity"


def fcr_n() -> Stage:
    levels_hz = [50 + 0.02 * step for step in (*range(-1, -6, -1), *range(-4, 6), *range(4, -1, -1))]
    sweeps = [_sweep("SweepUp", 50.0, 49.9), _sweep("SweepDown", 50.0, 50.1)]
    return Stage("Linearity", [_steps(50.0, levels_hz), *sweeps], partial(_judge, "fcr-n", len(levels_hz)))


def fcr_d(*, static: bool) -> Stage:
    levels_hz = [49.8, 49.7, 49.6, 49.5, 49.6, 49.7, 49.8, 49.91]
    # Back in the normal band, a static provider must wait a minute and let go slowly: requirements 6 and 7.
    judged = len(levels_hz) - static
    return Stage(
        "Linearity", [_steps(49.9, levels_hz), _sweep("Sweep", 49.9, 49.5)], partial(_judge, "fcr-d-up", judged)
    )


def _steps(start_hz: float, levels_hz: list[float]) -> Signal:
    steps = [(_FIRST_S + _STEP_S * index, hz) for index, hz in enumerate(levels_hz)]
    return Signal.from_steps("Linearity", start_hz, steps, steps[-1][0] + _STEP_S)


def _sweep(name: str, from_hz: float, to_hz: float) -> Signal:
    """No part of the official sequence, whose few levels cannot show how many steps a fleet has."""
    return Signal.from_ramps(
        name, from_hz, [(_FIRST_S, abs(to_hz - from_hz) / _SWEEP_S, to_hz)], _SWEEP_S + 2 * _FIRST_S
    )


def _judge(service: str, judged_steps: int, traces: Sequence[Trace]) -> list[Finding]:
    trace, *sweeps = traces
    smooth = trace.moving_mean()
    under, over = [0.0], [0.0]
    for start_s in _FIRST_S + _STEP_S * np.arange(judged_steps):
        owed = -SERVICES[service].share_of_capacity(float(trace.signal.at(np.array([start_s + 1]))[0]))
        error = smooth[trace.during(start_s + 60, start_s + _STEP_S)] - owed
        beyond = np.sign(owed) * error if abs(owed) > 1e-6 else np.abs(error)
        under.append(float(-beyond.min()))
        over.append(float(beyond.max()))
    return [
        Finding(f"{_NAME}: furthest under the line", max(under), "C", highest=0.05),
        Finding(f"{_NAME}: furthest over the line", max(over), "C", highest=0.10),
        Finding(f"{_NAME}: steps in each direction", min(map(_count_steps, sweeps)), "", lowest=7),
        Finding(
            f"{_NAME}: monotonic, falls back by", max(map(_backslide, sweeps)), "C", highest=BEGUN, unverified=True
        ),
    ]


def _count_steps(sweep: Trace) -> float:
    """As many as the widest gap between levels that it rests on allows."""
    levels = np.sort(np.abs(sweep.response[:: round(1 / sweep.step_s)]).clip(0, 1))
    return math.floor(1 / float(np.diff(levels, prepend=0, append=1).max()) + 0.25)


def _backslide(sweep: Trace) -> float:
    progress = np.sign(sweep.error_hz[-1]) * sweep.moving_mean()
    return float((np.maximum.accumulate(progress) - progress).max())
