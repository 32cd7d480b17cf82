"""Continental FCR: Regulation 2017/1485. It sets no tolerance, so 5 % of the capacity is assumed."""

from functools import partial

import numpy as np

from flexbsp.sim.prequalify.model import BEGUN, Finding, Signal, Stage, Trace, stage

_BAND_HZ = 0.2
_TOLERANCE = 0.05
_STEP_AT_S = 30.0
_HOLD_S = 900.0
_DEVIATIONS_HZ = (-0.02, -0.05, -0.1, -0.15, 0.0, 0.02, 0.05, 0.1, 0.15)
_LEVEL_S = 90.0


def stages() -> list[Stage]:
    def full_step(name: str, hz: float) -> Signal:
        return Signal.from_steps(name, 50.0, [(_STEP_AT_S, hz), (_STEP_AT_S + _HOLD_S, 50.0)], _HOLD_S + 120)

    levels = [(_STEP_AT_S + _LEVEL_S * index, 50 + hz) for index, hz in enumerate(_DEVIATIONS_HZ)]
    return [
        stage("Step to 49.8 Hz", full_step("StepUp", 49.8), partial(_judge_full_step, 1)),
        stage("Step to 50.2 Hz", full_step("StepDown", 50.2), partial(_judge_full_step, -1)),
        stage("Smaller steps", Signal.from_steps("Linearity", 50.0, levels, levels[-1][0] + _LEVEL_S), _judge_levels),
    ]


def _judge_full_step(sign: int, trace: Trace) -> list[Finding]:
    response = sign * trace.response
    rising = trace.during(_STEP_AT_S + 15, _STEP_AT_S + 30)
    behind = float(((trace.times_s[rising] - _STEP_AT_S) / 30 - response[rising]).max())
    held = sign * trace.moving_mean()[trace.during(_STEP_AT_S + 40, _STEP_AT_S + _HOLD_S)]
    return [
        Finding("First reaction (Elia)", trace.time_until(_STEP_AT_S, response > BEGUN), "s", highest=2),
        Finding("Half by 15 s", sign * trace.at(_STEP_AT_S + 15), "C", lowest=0.5, unverified=True),
        Finding("At least linear from 15 to 30 s, behind by", max(behind, 0), "C", highest=_TOLERANCE, unverified=True),
        Finding("Full activation by 30 s", sign * trace.at(_STEP_AT_S + 30), "C", lowest=1 - _TOLERANCE),
        Finding("Held for 15 min, lowest 10 s mean", float(held.min()), "C", lowest=1 - _TOLERANCE, unverified=True),
    ]


def _judge_levels(trace: Trace) -> list[Finding]:
    starts_s = _STEP_AT_S + _LEVEL_S * np.arange(len(_DEVIATIONS_HZ))
    owed = -np.array(_DEVIATIONS_HZ) / _BAND_HZ
    settled = np.array([trace.level(start_s + _LEVEL_S) for start_s in starts_s])
    early = np.array([trace.level(start_s + 35, over_s=5) for start_s in starts_s])
    smallest = np.abs(np.abs(owed) - 0.1) < 1e-9
    # With a dead band of 10 mHz, half of the response to 20 mHz would still be there.
    sensitivity = float((settled * np.sign(owed))[smallest].min())
    return [
        Finding("Linear characteristic, largest error", float(np.abs(settled - owed).max()), "C", highest=_TOLERANCE),
        Finding(
            "In proportion after 30 s, largest error",
            float(np.abs(early - owed).max()),
            "C",
            highest=_TOLERANCE,
            unverified=True,
        ),
        Finding("Insensitivity: response to 20 mHz", sensitivity, "C", lowest=0.05),
    ]
