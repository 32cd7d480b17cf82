"""Nordic FCR-D, static and dynamic, written for FCR-D up."""

from functools import partial

from flexbsp.sim.prequalify import linearity, sine
from flexbsp.sim.prequalify.model import BEGUN, Finding, Signal, Stage, Trace, stage

_HZ_PER_S = 0.24
_RAMP_S = 0.4 / _HZ_PER_S
_STATIC_AT_S = 180.0
_GRACE_S = (60.0, 900.0)


def dynamic_stages(meter_lag_s: float) -> list[Stage]:
    def ramp_test(title: str, name: str, hold_s: float) -> Stage:
        ramps = [(30, 0.14, 49.45), (34.9, 0.09, 49.9), (90, _HZ_PER_S, 49.5)]
        ramps += [(hold_s + at_s, _HZ_PER_S, hz) for at_s, hz in ((90, 49.9), (390, 49.0), (450, 50.0))]
        return stage(title, Signal.from_ramps(name, 49.9, ramps, hold_s + 750), partial(_judge_dynamic, hold_s))

    return [
        ramp_test("Ramp test", "Ramp", 300),
        sine.stage(sine.fcr_d(meter_lag_s)),
        linearity.fcr_d(static=False),
        ramp_test("Endurance", "RampEndurance", 900),
    ]


def static_stages() -> list[Stage]:
    def ramps(hold_s: float) -> list[tuple[float, float, float]]:
        return [(_STATIC_AT_S, _HZ_PER_S, 49.5), (_STATIC_AT_S + _RAMP_S + hold_s, _HZ_PER_S, 49.9)]

    def ramp_test(title: str, name: str, hold_s: float) -> Stage:
        back_s = ramps(hold_s)[1][0]
        return stage(title, Signal.from_ramps(name, 49.9, ramps(hold_s), back_s + 1200), partial(_judge_static, back_s))

    again_s = round(ramps(60)[1][0] + _RAMP_S + sum(_GRACE_S))
    again = Signal.from_ramps("Reactivation", 49.9, [*ramps(60), (again_s, _HZ_PER_S, 49.5)], again_s + 60)
    return [
        ramp_test("Ramp test", "Ramp", 60),
        linearity.fcr_d(static=True),
        stage("Called again after the grace period", again, partial(_judge_readiness, again_s)),
        ramp_test("Endurance, as a limited reservoir", "RampEndurance", 1800),
    ]


def _power_and_energy(trace: Trace, from_s: float, until_s: float) -> list[Finding]:
    rest = trace.level(from_s)
    power = trace.at(from_s + 7.5) - rest
    lowest = float(trace.response[trace.during(from_s + 7.5, until_s)].min()) - rest
    return [
        Finding("2 Power at 7.5 s", power, "C", lowest=0.86),
        # The text allows no fall at all, which no metered power could meet.
        Finding("2 Fall below that afterwards", max(power - lowest, 0), "C", highest=BEGUN, unverified=True),
        Finding(
            "3 Energy in 7.5 s", float(trace.running_integral_s(from_s, from_s + 7.5, rest)[-1]), "s C", lowest=3.2
        ),
    ]


def _judge_dynamic(hold_s: float, trace: Trace) -> list[Finding]:
    rest, turn_s = trace.level(30), 34.4
    allowed = min(abs(trace.at(turn_s) - rest), 0.5)
    overshoot_s = float(trace.running_integral_s(turn_s, turn_s + 40, rest + allowed).max())
    return [
        Finding("1 Steady state", trace.level(90 + hold_s) - trace.level(390 + hold_s), "C", 0.95, 1.2),
        *_power_and_energy(trace, 390 + hold_s, 450 + hold_s),
        Finding("4 Deactivation: excess energy", overshoot_s, "s C", highest=2.5),
    ]


def _judge_static(back_s: float, trace: Trace) -> list[Finding]:
    rest, held = trace.level(_STATIC_AT_S), trace.level(back_s)
    response = trace.response - rest
    normal_s = back_s + _RAMP_S
    releasing = response[trace.during(back_s, trace.signal.duration_s)]

    def steepest(within_s: float) -> float:
        samples = round(within_s / trace.step_s)
        return float((releasing[:-samples] - releasing[samples:]).max())

    released_s = trace.time_until(normal_s, trace.moving_mean() - rest < BEGUN) - _GRACE_S[0]
    return [
        Finding("1 Steady state", held - rest, "C", 0.95, 1.1),
        *_power_and_energy(trace, _STATIC_AT_S, back_s),
        Finding("5 Response begins", trace.time_until(_STATIC_AT_S, response > BEGUN), "s", highest=2.5),
        Finding("5 Peak", float(response.max()), "C", highest=1.2),
        Finding("6 Release begins", trace.time_until(normal_s, trace.response < held - BEGUN), "s", lowest=_GRACE_S[0]),
        Finding("6 Release ends, after that minute", released_s, "s", highest=_GRACE_S[1]),
        Finding("7 Release in any 10 s", steepest(10), "C", highest=0.25),
        Finding("7 Release in any 1 s", steepest(1), "C", highest=0.2),
    ]


def _judge_readiness(again_s: float, trace: Trace) -> list[Finding]:
    rest = trace.level(_STATIC_AT_S)
    return [
        Finding("6 Ready again: power at 7.5 s", trace.at(again_s + 7.5) - rest, "C", lowest=0.86),
        Finding("6 Ready again: steady state", trace.level(again_s + 60) - rest, "C", 0.95, 1.1),
    ]
