"""The tests for Continental European FCR, after Regulation (EU) 2017/1485.

The response is symmetric and linear in the frequency f, in Hz:

    dP = C clip((50 - f) / 0.2, -1, 1)

Annex V asks for full activation within 30 s, and for at most 10 mHz of insensitivity and dead band together. The
regulation sets no tolerance, so 5 % of the capacity is assumed. The sequences of steps are our own.
"""

from functools import partial

import numpy as np

from bspcore.services import NOMINAL_HZ
from flexbsp.sim.prequalify.signals import AppliedSignal
from flexbsp.sim.prequalify.stages import Finding, Stage
from flexbsp.sim.prequalify.trace import NOTICEABLE_SHARE, Trace

_BAND_HZ = 0.2
_TOLERANCE = 0.05
_HALF_ACTIVATION_S = 15
_FULL_ACTIVATION_S = 30
_STEP_AT_S = 30.0
_HOLD_S = 900.0
_AFTER_HOLD_S = 90.0

_DEVIATIONS_HZ = (-0.02, -0.05, -0.1, -0.15, 0.0, 0.02, 0.05, 0.1, 0.15)
"""The smaller steps, in the order in which they are applied."""
_SMALLEST_DEVIATION_HZ = 0.02
_LEVEL_S = 90.0
_MEAN_S = 10
_EARLY_MEAN_S = 5


def stages() -> list[Stage]:
    return [
        Stage.of_one_signal("Step to 49.8 Hz", _full_step("StepUp", 49.8), partial(_judge_full_step, sign=1)),
        Stage.of_one_signal("Step to 50.2 Hz", _full_step("StepDown", 50.2), partial(_judge_full_step, sign=-1)),
        Stage.of_one_signal("Smaller steps", _smaller_steps(), _judge_smaller_steps),
    ]


def _full_step(name: str, hz: float) -> AppliedSignal:
    back_s = _STEP_AT_S + _HOLD_S
    return AppliedSignal.from_steps(name, NOMINAL_HZ, [(_STEP_AT_S, hz), (back_s, NOMINAL_HZ)], back_s + _AFTER_HOLD_S)


def _smaller_steps() -> AppliedSignal:
    steps = [(_STEP_AT_S + _LEVEL_S * index, NOMINAL_HZ + hz) for index, hz in enumerate(_DEVIATIONS_HZ)]
    return AppliedSignal.from_steps("Linearity", NOMINAL_HZ, steps, _STEP_AT_S + _LEVEL_S * len(steps))


def _judge_full_step(trace: Trace, sign: int) -> list[Finding]:
    """Judge the response to a step of 200 mHz. `sign` is 1 if the step asks for less consumption, and -1 if for more.

    With t in seconds from the step, and dP in the direction that is asked for:

        dP > 0.05 C          by t = 2, which is Elia's rule
        dP >= 0.5 C          at t = 15
        dP >= C t / 30       from t = 15 to 30, less the tolerance
        dP >= C              at t = 30 and, as a 10 s mean, from then until 15 min, less the tolerance
    """
    response = sign * trace.response
    half_s = _STEP_AT_S + _HALF_ACTIVATION_S
    full_s = _STEP_AT_S + _FULL_ACTIVATION_S
    reaction_s = trace.time_until(_STEP_AT_S, response > NOTICEABLE_SHARE)
    rising = trace.during(half_s, full_s)
    linear_rise = (trace.times_s[rising] - _STEP_AT_S) / _FULL_ACTIVATION_S
    behind = float((linear_rise - response[rising]).max())
    sustained = sign * trace.moving_mean(_MEAN_S)[trace.during(full_s + _MEAN_S, _STEP_AT_S + _HOLD_S)]
    lowest_mean = float(sustained.min())
    return [
        Finding("First reaction (Elia)", reaction_s, "s", highest=2),
        Finding("Half by 15 s", sign * trace.at(half_s), "C", lowest=0.5, unverified=True),
        Finding("At least linear from 15 to 30 s, behind by", max(behind, 0), "C", highest=_TOLERANCE, unverified=True),
        Finding("Full activation by 30 s", sign * trace.at(full_s), "C", lowest=1 - _TOLERANCE),
        Finding("Held for 15 min, lowest 10 s mean", lowest_mean, "C", lowest=1 - _TOLERANCE, unverified=True),
    ]


def _judge_smaller_steps(trace: Trace) -> list[Finding]:
    """Compare each level with the droop line, both just after the full activation time and once it has settled."""
    deviations_hz = np.array(_DEVIATIONS_HZ)
    owed = -deviations_hz / _BAND_HZ
    starts_s = _STEP_AT_S + _LEVEL_S * np.arange(len(deviations_hz))
    early_ends_s = starts_s + _FULL_ACTIVATION_S + _EARLY_MEAN_S
    early = np.array([trace.mean_before(end_s, over_s=_EARLY_MEAN_S) for end_s in early_ends_s])
    settled = np.array([trace.mean_before(start_s + _LEVEL_S) for start_s in starts_s])
    early_error = float(np.abs(early - owed).max())
    settled_error = float(np.abs(settled - owed).max())
    # 20 mHz asks for 0.1 C. With a dead band of 10 mHz, half of that would still be there.
    is_smallest = np.abs(deviations_hz) == _SMALLEST_DEVIATION_HZ
    sensitivity = float((settled * np.sign(owed))[is_smallest].min())
    return [
        Finding("Linear characteristic, largest error", settled_error, "C", highest=_TOLERANCE),
        Finding("In proportion after 30 s, largest error", early_error, "C", highest=_TOLERANCE, unverified=True),
        Finding("Insensitivity: response to 20 mHz", sensitivity, "C", lowest=0.05),
    ]
