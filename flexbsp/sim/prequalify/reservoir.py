"""The test that a Nordic provider's reservoir is not limited: two hours at full activation.

Requirement 12 has the response last as long as the deviation does. The official runs of 15 min show that only for a
provider that could go on for two hours. Section 3.5 calls any other a limited energy reservoir, which must have energy
management and pass a test of that. flexbsp has no such management, so it must last the two hours.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from bspcore.times import HOUR_S
from flexbsp.sim.prequalify.signals import AppliedSignal, Ramp
from flexbsp.sim.prequalify.stages import Finding, Stage
from flexbsp.sim.prequalify.trace import Trace

_START_S = 180.0
_RAMP_HZ_PER_S = 0.24
_HOLD_S = 2 * HOUR_S
_RATE_HZ = 1
"""That of logs in operation. Only means over minutes are judged, and a test's 10 Hz would double the time to run."""
_LEAST_SHARE = 0.95
"""The least of the capacity that counts as full activation, as in requirement 1."""
_MEAN_S = 300
"""The response is judged by a mean this long, so that a small fleet's noise is not taken for an empty reservoir."""
_SETTLING_S = 300
_SHORTEST_LEVEL_S = 60
_ADVICE = (
    "A portfolio that cannot hold its capacity for 2 h is a limited energy reservoir. The Nordic rules then require "
    "energy management and a test of their own for it (section 3.5), and flexbsp has neither. Offer less capacity."
)


def stage(idle_hz: float, full_hz: Sequence[float]) -> Stage:
    """Hold each frequency of `full_hz` for two hours, each time on a fresh portfolio."""
    signals = [_hold(idle_hz, hz) for hz in full_hz]
    return Stage("Two hours at full activation", signals, partial(_judge, idle_hz=idle_hz))


def _hold(idle_hz: float, full_hz: float) -> AppliedSignal:
    name = "TwoHours" if full_hz < idle_hz else "TwoHoursDown"
    ramp = Ramp(_START_S, _RAMP_HZ_PER_S, full_hz)
    return replace(AppliedSignal.from_ramps(name, idle_hz, [ramp], end_s=_START_S + _HOLD_S), rate_hz=_RATE_HZ)


def _judge(traces: Sequence[Trace], idle_hz: float) -> list[Finding]:
    findings = []
    for trace in traces:
        full_hz = trace.signal.hz[-1]
        lasted_s = _lasted_s(trace, sign=1 if full_hz < idle_hz else -1)
        where = f" at {full_hz:g} Hz" if len(traces) > 1 else ""
        finding = Finding(
            f"12 Full activation lasts{where}",
            lasted_s / 60,
            "min",
            lowest=_HOLD_S / 60,
            # A response that never was full has failed for some other reason than its reservoir.
            advice=_ADVICE if lasted_s else "",
            passing_share=lasted_s / _HOLD_S,  # That capacity takes the same energy in the whole two hours.
        )
        findings.append(finding)
    return findings


def _lasted_s(trace: Trace, sign: int) -> float:
    """Return for how long the response stayed full, or 0 if it never was. `sign` is 1 if it sheds, and else -1.

    It has run out once its 5 min mean, from the sixth minute on, is below 0.95 C. It then lasted until the end of the
    last minute before that whose mean was not.
    """
    rest = trace.mean_before(_START_S)
    is_short = sign * (trace.moving_mean(_MEAN_S) - rest) < _LEAST_SHARE
    judged_from_s = _START_S + _SETTLING_S + _MEAN_S
    run_out_s = judged_from_s + trace.time_until(judged_from_s, is_short)
    if run_out_s > trace.signal.duration_s:
        return _HOLD_S
    is_full = sign * (trace.moving_mean(_SHORTEST_LEVEL_S) - rest) >= _LEAST_SHARE
    full_s = trace.times_s[is_full & trace.during(_START_S, run_out_s)]
    return float(full_s.max(initial=_START_S)) - _START_S
