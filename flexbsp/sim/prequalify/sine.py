"""Nordic requirements 8 to 10: stability, performance and linearity, from the response to sines of 100 mHz.

At each period T, with s = 2 pi j / T, the provider's transfer function F(s) is measured and put in a loop with a
one-bus model G(s) of the Nordic grid:

    8   at low inertia, the curve F G passes to the right of a circle of radius 0.43 around -1 (95 % of it is accepted)
    9   at average inertia, 0.95 |G / (1 + F G)| < |70 s + 1| at each period
    10  the RMS of what a fitted sine leaves of dP is less than that sine's standard deviation, at each period

The text's box for requirement 8 prints -F G. With F = 1 for an ideal provider, as here, the loop is +F G.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bspcore.arrays import Floats
from bspcore.services import NOMINAL_HZ
from flexbsp.sim.prequalify.signals import AppliedSignal
from flexbsp.sim.prequalify.stages import Finding, Stage
from flexbsp.sim.prequalify.trace import Trace

Complexes = NDArray[np.complexfloating]

_MARGIN = 0.95
"""Requirements 8 and 9 may each be missed by 5 %."""
STABILITY_RADIUS = 0.43 * _MARGIN
_DISTURBANCE_TIME_CONSTANT_S = 70
_DAMPING_PER_HZ = 0.01

_FCR_D_PERIODS_S = (10, 15, 25, 40, 50, 60, 70)
_FCR_N_PERIODS_S = (*_FCR_D_PERIODS_S, 90, 150, 300)
_JUDGED_CYCLES = 5
_JUDGED_CYCLES_BY_LONG_PERIOD_S = {150: 3, 300: 2}
_SETTLING_S = 60

_FLAT_RESPONSE = 1e-9
_SHORTEST_SEGMENT_SQUARED = 1e-18


class _GridCase(NamedTuple):
    kinetic_energy_mws: float
    load_mw: float


_LOW_INERTIA = _GridCase(kinetic_energy_mws=120e3, load_mw=23e3)
_AVERAGE_INERTIA = _GridCase(kinetic_energy_mws=190e3, load_mw=42e3)


class _FittedSine(NamedTuple):
    phasor: complex
    distortion: float
    """The RMS of the residual over the standard deviation of the sine. It is infinite if there is no sine."""


@dataclass(frozen=True)
class SineTest:
    """One product's sine tests, and the transfer functions that follow from them, with a value for each period."""

    centre_hz: float
    band_hz: float
    """The change of frequency from no activation to full activation."""
    volume_mw: float
    """How much of the product the whole Nordic system has."""
    periods_s: tuple[int, ...]
    meter_lag_s: float
    """The time constant of the frequency meter, which a signal injected in software bypasses."""

    def grid_transfer(self, case: _GridCase) -> Complexes:
        """Return G, for a grid in which the product's whole volume responds as this provider does.

            G = (volume / band) (50 / S_n) / (2 H s + 50 K_f)

        S_n is the load in MW, H the kinetic energy over S_n in seconds, and K_f the load's damping per Hz.
        """
        s = 2j * np.pi / np.array(self.periods_s, float)
        inertia_s = case.kinetic_energy_mws / case.load_mw
        gain = (self.volume_mw / self.band_hz) * (NOMINAL_HZ / case.load_mw)
        return np.asarray(gain / (2 * inertia_s * s + NOMINAL_HZ * _DAMPING_PER_HZ), complex)

    def provider_transfer(self, traces: Sequence[Trace]) -> Complexes:
        """Return F, from the sines that are fitted to the response and to the frequency.

            F = (dP / C) / ((50 - f) / band) / (1 + T_m s)

        dP and f, in Hz, are those sines' phasors, and T_m is the meter's lag.
        """
        gains_per_hz = np.array(
            [_fit_sine(trace, trace.response).phasor / _fit_sine(trace, trace.error_hz).phasor for trace in traces]
        )
        meter = 1 + self.meter_lag_s * 2j * np.pi / np.array(self.periods_s)
        transfer: Complexes = gains_per_hz * self.band_hz / meter
        return transfer

    def nyquist_curve(self, traces: Sequence[Trace]) -> Complexes:
        """Return F G at low inertia: first the origin, and then each period from the shortest to the longest."""
        return np.append(0, self.provider_transfer(traces) * self.grid_transfer(_LOW_INERTIA))


def fcr_n(meter_lag_s: float) -> SineTest:
    return SineTest(centre_hz=50.0, band_hz=0.1, volume_mw=600, periods_s=_FCR_N_PERIODS_S, meter_lag_s=meter_lag_s)


def fcr_d(meter_lag_s: float) -> SineTest:
    return SineTest(centre_hz=49.7, band_hz=0.4, volume_mw=1450, periods_s=_FCR_D_PERIODS_S, meter_lag_s=meter_lag_s)


def stage(test: SineTest) -> Stage:
    signals = [_signal(test.centre_hz, period_s) for period_s in test.periods_s]
    return Stage("Sine tests", signals, partial(_judge, test), detail=test)


def _signal(centre_hz: float, period_s: int) -> AppliedSignal:
    """Return whole cycles of a sine: enough to settle in, and then those that are judged."""
    cycles = math.ceil(_SETTLING_S / period_s) + _judged_cycles(period_s)
    return AppliedSignal(f"Sine{period_s}", (0, cycles * period_s), (centre_hz, centre_hz), period_s)


def _judged_cycles(period_s: float) -> int:
    return _JUDGED_CYCLES_BY_LONG_PERIOD_S.get(round(period_s), _JUDGED_CYCLES)


def _judge(test: SineTest, traces: Sequence[Trace]) -> list[Finding]:
    distance = _stability_margin(test.nyquist_curve(traces))
    grid = test.grid_transfer(_AVERAGE_INERTIA)
    closed_loop = grid / (1 + test.provider_transfer(traces) * grid)
    limit = np.abs(_DISTURBANCE_TIME_CONSTANT_S * 2j * np.pi / np.array(test.periods_s, float) + 1)
    shares_of_limit = _MARGIN * np.abs(closed_loop) / limit
    distortion = max(_fit_sine(trace, trace.response).distortion for trace in traces)
    return [
        Finding("8 Stability: distance from -1, negative if encircled", distance, "", lowest=STABILITY_RADIUS),
        Finding("9 Performance: worst share of the limit", float(shares_of_limit.max()), "", highest=1),
        Finding("10 Linearity: residual against the fitted sine", distortion, "", highest=1),
    ]


def _fit_sine(trace: Trace, values: Floats) -> _FittedSine:
    """Fit a constant and a sine of the signal's period to the values of the judged cycles, by least squares."""
    period_s = trace.signal.period_s
    end_s = trace.signal.duration_s
    judged = trace.during(end_s - _judged_cycles(period_s) * period_s, end_s)
    angle = 2 * np.pi * trace.times_s[judged] / period_s
    basis = np.column_stack([np.cos(angle), np.sin(angle), np.ones(len(angle))])
    weights, *_ = np.linalg.lstsq(basis, values[judged])
    cosine, sine, _ = weights
    fit = basis @ weights
    residual_rms = np.sqrt(np.mean((values[judged] - fit) ** 2))
    distortion = float(residual_rms / fit.std()) if fit.std() > _FLAT_RESPONSE else np.inf
    return _FittedSine(complex(cosine, -sine), distortion)


def _stability_margin(curve: Complexes) -> float:
    """Return how near the straight lines between a Nyquist curve's points come to -1, negative if they encircle it."""
    seen_from_minus_one = curve + 1
    starts = seen_from_minus_one[:-1]
    segments = np.diff(curve)
    lengths_squared = np.maximum(np.abs(segments) ** 2, _SHORTEST_SEGMENT_SQUARED)
    nearest_shares = (-(starts * segments.conj()).real / lengths_squared).clip(0, 1)
    distance = float(np.abs(starts + nearest_shares * segments).min())
    # Seen from -1, a stable curve never swings round to the far side, not even on its way to the static gain.
    angles = np.unwrap(np.angle(seen_from_minus_one))
    is_encircled = np.abs(angles).max() >= np.pi or angles[-1] > np.pi / 2
    return -distance if is_encircled else distance
