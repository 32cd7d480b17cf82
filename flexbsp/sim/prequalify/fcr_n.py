"""Nordic FCR-N: the step test and its endurance run."""

from functools import partial

from flexbsp.sim.prequalify import linearity, sine
from flexbsp.sim.prequalify.model import Finding, Signal, Stage, Trace, stage

_LOW_AT_S = 360.0


def stages(meter_lag_s: float) -> list[Stage]:
    def step_test(title: str, name: str, hold_s: float) -> Stage:
        steps = [(30, 49.95), (60, 50.0), (_LOW_AT_S, 49.9), (_LOW_AT_S + hold_s, 50.1), (_LOW_AT_S + 2 * hold_s, 50.0)]
        return stage(title, Signal.from_steps(name, 50.0, steps, steps[-1][0] + 300), partial(_judge, hold_s))

    return [
        step_test("Step test", "Step", 300),
        sine.stage(sine.fcr_n(meter_lag_s)),
        linearity.fcr_n(),
        step_test("Endurance", "StepEndurance", 900),
    ]


def _judge(hold_s: float, trace: Trace) -> list[Finding]:
    rest = (trace.level(_LOW_AT_S, 60) + trace.level(trace.signal.duration_s, 60)) / 2
    guide = {"unverified": True, "is_guide": True}
    return [
        Finding("1 Steady state at 49.9 Hz", trace.level(_LOW_AT_S + hold_s, 60) - rest, "C", 0.95, 1.2),
        Finding("1 Steady state at 50.1 Hz", rest - trace.level(_LOW_AT_S + 2 * hold_s, 60), "C", 0.95, 1.2),
        Finding("Response after 60 s", trace.at(_LOW_AT_S + 60) - rest, "C", lowest=0.63, **guide),
        Finding("Response after 3 min", trace.at(_LOW_AT_S + 180) - rest, "C", lowest=0.95, **guide),
    ]
