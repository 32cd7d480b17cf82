"""The tests for Nordic FCR-N, which is fully activated at 49.9 and at 50.1 Hz.

The step test and its endurance run are defined here. The dynamics are decided by the sine tests.
"""

from functools import partial

from bspcore.services import NOMINAL_HZ
from flexbsp.sim.prequalify import linearity, reservoir, sine
from flexbsp.sim.prequalify.signals import AppliedSignal
from flexbsp.sim.prequalify.stages import Finding, Stage
from flexbsp.sim.prequalify.trace import Trace

_OPENING_STEPS = ((30, 49.95), (60, NOMINAL_HZ))
"""The small step out and back with which the official sequence begins, in seconds and Hz. It is not judged."""
_LOW_AT_S = 360.0
_CLOSING_S = 300
_LEVEL_MEAN_S = 60


def stages(meter_lag_s: float) -> list[Stage]:
    return [
        _step_test("Step test", "Step", hold_s=300),
        sine.stage(sine.fcr_n(meter_lag_s)),
        linearity.fcr_n(),
        _step_test("Endurance", "StepEndurance", hold_s=900),
        reservoir.stage(NOMINAL_HZ, [49.9, 50.1]),
    ]


def _step_test(title: str, name: str, hold_s: float) -> Stage:
    """Hold 49.9 Hz and then 50.1 Hz, with five minutes at 50 Hz before and after."""
    high_at_s = _LOW_AT_S + hold_s
    back_at_s = high_at_s + hold_s
    steps = [*_OPENING_STEPS, (_LOW_AT_S, 49.9), (high_at_s, 50.1), (back_at_s, NOMINAL_HZ)]
    signal = AppliedSignal.from_steps(name, NOMINAL_HZ, steps, back_at_s + _CLOSING_S)
    return Stage.of_one_signal(title, signal, partial(_judge, high_at_s=high_at_s, back_at_s=back_at_s))


def _judge(trace: Trace, high_at_s: float, back_at_s: float) -> list[Finding]:
    """Judge requirement 1: each full response is 0.95 to 1.2 C, from the mean of the two levels at 50 Hz.

    Each level is the mean of its last minute. A response of 63 % in 60 s and 95 % in 3 min is only a guide.
    """
    before = trace.mean_before(_LOW_AT_S, _LEVEL_MEAN_S)
    after = trace.mean_before(trace.signal.duration_s, _LEVEL_MEAN_S)
    rest = (before + after) / 2
    upward = trace.mean_before(high_at_s, _LEVEL_MEAN_S) - rest
    downward = rest - trace.mean_before(back_at_s, _LEVEL_MEAN_S)
    after_1_min = trace.at(_LOW_AT_S + 60) - rest
    after_3_min = trace.at(_LOW_AT_S + 180) - rest
    return [
        Finding("1 Steady state at 49.9 Hz", upward, "C", lowest=0.95, highest=1.2),
        Finding("1 Steady state at 50.1 Hz", downward, "C", lowest=0.95, highest=1.2),
        Finding("Response after 60 s", after_1_min, "C", lowest=0.63, unverified=True, is_guide=True),
        Finding("Response after 3 min", after_3_min, "C", lowest=0.95, unverified=True, is_guide=True),
    ]
