"""The tests for Nordic FCR-D, dynamic and static.

They are written for FCR-D up, which begins at 49.9 Hz and is fully activated at 49.5 Hz. FCR-D down mirrors them.
"""

from collections.abc import Sequence
from functools import partial

from flexbsp.sim.prequalify import linearity, reservoir, sine
from flexbsp.sim.prequalify.signals import AppliedSignal, Ramp
from flexbsp.sim.prequalify.stages import Finding, Stage
from flexbsp.sim.prequalify.trace import NOTICEABLE_SHARE, Trace

_IDLE_HZ = 49.9
_FULL_HZ = 49.5
_BAND_HZ = 0.4
_RAMP_HZ_PER_S = 0.24
_RAMP_S = _BAND_HZ / _RAMP_HZ_PER_S
_ACTIVATION_S = 7.5
_LEAST_POWER = 0.86
"""The share of the capacity that is due `_ACTIVATION_S` after a ramp starts."""

_DEACTIVATION_FROM_S = 34.4
"""Requirement 4 counts from 4.4 s after the start of the dynamic test's first ramp."""
_DEACTIVATION_S = 40

_STATIC_START_S = 180.0
_STATIC_HOLD_S = 60
_STATIC_CLOSING_S = 1200
_RELEASE_DELAY_S = 60.0
"""A static provider begins to release its loads once the frequency has been normal for this long."""
_LONGEST_RELEASE_S = 900.0


def dynamic_stages(meter_lag_s: float) -> list[Stage]:
    return [
        _dynamic_ramp_test("Ramp test", "Ramp", hold_s=300),
        sine.stage(sine.fcr_d(meter_lag_s)),
        linearity.fcr_d(static=False),
        _dynamic_ramp_test("Endurance", "RampEndurance", hold_s=900),
        reservoir.stage(_IDLE_HZ, [_FULL_HZ]),
    ]


def static_stages() -> list[Stage]:
    return [
        _static_ramp_test("Ramp test", "Ramp", hold_s=_STATIC_HOLD_S),
        linearity.fcr_d(static=True),
        _reactivation_test(),
        _static_ramp_test("Endurance, as a limited reservoir", "RampEndurance", hold_s=1800),
        reservoir.stage(_IDLE_HZ, [_FULL_HZ]),
    ]


def _dynamic_ramp_test(title: str, name: str, hold_s: float) -> Stage:
    """Apply ramps 1 to 6 of the official sequence. `hold_s` is the time from ramp 3 to ramp 4."""
    ramps = [
        Ramp(start_s=30, hz_per_s=0.14, target_hz=49.45),
        Ramp(start_s=34.9, hz_per_s=0.09, target_hz=_IDLE_HZ),
        Ramp(start_s=90, hz_per_s=_RAMP_HZ_PER_S, target_hz=_FULL_HZ),
        Ramp(start_s=hold_s + 90, hz_per_s=_RAMP_HZ_PER_S, target_hz=_IDLE_HZ),
        Ramp(start_s=hold_s + 390, hz_per_s=_RAMP_HZ_PER_S, target_hz=49.0),
        Ramp(start_s=hold_s + 450, hz_per_s=_RAMP_HZ_PER_S, target_hz=50.0),
    ]
    signal = AppliedSignal.from_ramps(name, _IDLE_HZ, ramps, end_s=hold_s + 750)
    return Stage.of_one_signal(title, signal, partial(_judge_dynamic, ramps=ramps))


def _judge_dynamic(trace: Trace, ramps: Sequence[Ramp]) -> list[Finding]:
    """Judge requirements 1 to 4 of a dynamic provider.

    1     the level after ramp 3, less the level after ramp 4, is 0.95 to 1.2 C
    2, 3  power and energy on ramp 5, as `_power_and_energy` has them
    4     from t0 = 4.4 s into ramp 1, the integral of dP - min(|dP(t0)|, 0.5 C) stays within 2.5 s C for 40 s
    """
    ramp_1, _, _, ramp_4, ramp_5, ramp_6 = ramps
    steady = trace.mean_before(ramp_4.start_s) - trace.mean_before(ramp_5.start_s)
    rest = trace.mean_before(ramp_1.start_s)
    allowed = min(abs(trace.at(_DEACTIVATION_FROM_S) - rest), 0.5)
    until_s = _DEACTIVATION_FROM_S + _DEACTIVATION_S
    excess_s = float(trace.running_integral_s(_DEACTIVATION_FROM_S, until_s, above=rest + allowed).max())
    return [
        Finding("1 Steady state", steady, "C", lowest=0.95, highest=1.2),
        *_power_and_energy(trace, ramp_5.start_s, ramp_6.start_s),
        Finding("4 Deactivation: excess energy", excess_s, "s C", highest=2.5),
    ]


def _power_and_energy(trace: Trace, from_s: float, until_s: float) -> list[Finding]:
    """Judge requirements 2 and 3, on a ramp that starts at `from_s` and whose target holds until `until_s`.

    2  dP is at least 0.86 C at 7.5 s, and does not fall below that value afterwards
    3  the integral of dP over those 7.5 s is at least 3.2 s C
    """
    due_s = from_s + _ACTIVATION_S
    rest = trace.mean_before(from_s)
    power = trace.at(due_s) - rest
    lowest = float(trace.response[trace.during(due_s, until_s)].min()) - rest
    energy_s = float(trace.running_integral_s(from_s, due_s, above=rest)[-1])
    return [
        Finding("2 Power at 7.5 s", power, "C", lowest=_LEAST_POWER),
        # The text allows no fall at all, which no metered power could meet.
        Finding("2 Fall below that afterwards", max(power - lowest, 0), "C", highest=NOTICEABLE_SHARE, unverified=True),
        Finding("3 Energy in 7.5 s", energy_s, "s C", lowest=3.2),
    ]


def _static_ramps(hold_s: float) -> tuple[Ramp, Ramp]:
    """Return the ramp out to full activation, and the ramp back after `hold_s` there."""
    out = Ramp(_STATIC_START_S, _RAMP_HZ_PER_S, _FULL_HZ)
    back = Ramp(_STATIC_START_S + _RAMP_S + hold_s, _RAMP_HZ_PER_S, _IDLE_HZ)
    return out, back


def _static_ramp_test(title: str, name: str, hold_s: float) -> Stage:
    out, back = _static_ramps(hold_s)
    signal = AppliedSignal.from_ramps(name, _IDLE_HZ, [out, back], back.start_s + _STATIC_CLOSING_S)
    return Stage.of_one_signal(title, signal, partial(_judge_static, back_s=back.start_s))


def _judge_static(trace: Trace, back_s: float) -> list[Finding]:
    """Judge a static provider, whose frequency starts back to normal at `back_s`.

    1     the steady response is 0.95 to 1.1 C
    2, 3  power and energy, as `_power_and_energy` has them
    5     the response begins within 2.5 s, and peaks at no more than 1.2 C
    6     the release begins after 60 s of normal frequency, and is over 15 min after that
    7     the release is at most 0.25 C in any 10 s, and 0.2 C in any 1 s
    """
    rest = trace.mean_before(_STATIC_START_S)
    activated = trace.mean_before(back_s)
    response = trace.response - rest
    reaction_s = trace.time_until(_STATIC_START_S, response > NOTICEABLE_SHARE)
    normal_s = back_s + _RAMP_S
    release_begins_s = trace.time_until(normal_s, trace.response < activated - NOTICEABLE_SHARE)
    release_ends_s = trace.time_until(normal_s, trace.moving_mean() - rest < NOTICEABLE_SHARE)
    releasing = response[trace.during(back_s, trace.signal.duration_s)]

    def largest_fall(within_s: float) -> float:
        samples = round(within_s / trace.step_s)
        return float((releasing[:-samples] - releasing[samples:]).max())

    release_s = release_ends_s - _RELEASE_DELAY_S
    return [
        Finding("1 Steady state", activated - rest, "C", lowest=0.95, highest=1.1),
        *_power_and_energy(trace, _STATIC_START_S, back_s),
        Finding("5 Response begins", reaction_s, "s", highest=2.5),
        Finding("5 Peak", float(response.max()), "C", highest=1.2),
        Finding("6 Release begins", release_begins_s, "s", lowest=_RELEASE_DELAY_S),
        Finding("6 Release ends, after that minute", release_s, "s", highest=_LONGEST_RELEASE_S),
        Finding("7 Release in any 10 s", largest_fall(within_s=10), "C", highest=0.25),
        Finding("7 Release in any 1 s", largest_fall(within_s=1), "C", highest=0.2),
    ]


def _reactivation_test() -> Stage:
    """Call a static provider a second time, just when requirement 6 says that it must be ready again."""
    out, back = _static_ramps(_STATIC_HOLD_S)
    grace_s = _RELEASE_DELAY_S + _LONGEST_RELEASE_S
    again = Ramp(round(back.start_s + _RAMP_S + grace_s), _RAMP_HZ_PER_S, _FULL_HZ)
    signal = AppliedSignal.from_ramps("Reactivation", _IDLE_HZ, [out, back, again], again.start_s + _STATIC_HOLD_S)
    judge = partial(_judge_reactivation, again_s=again.start_s)
    return Stage.of_one_signal("Called again after the grace period", signal, judge)


def _judge_reactivation(trace: Trace, again_s: float) -> list[Finding]:
    rest = trace.mean_before(_STATIC_START_S)
    power = trace.at(again_s + _ACTIVATION_S) - rest
    steady = trace.mean_before(again_s + _STATIC_HOLD_S) - rest
    return [
        Finding("6 Ready again: power at 7.5 s", power, "C", lowest=_LEAST_POWER),
        Finding("6 Ready again: steady state", steady, "C", lowest=0.95, highest=1.1),
    ]
