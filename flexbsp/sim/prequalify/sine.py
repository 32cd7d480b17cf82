"""Nordic requirements 8 to 10: stability and performance, from the response to sines."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from bspcore.arrays import Floats
from bspcore.services import NOMINAL_HZ
from flexbsp.sim.prequalify.model import Finding, Signal, Stage, Trace

Complexes = NDArray[np.complexfloating]

STABILITY_RADIUS = 0.43 * 0.95
_FCR_D_PERIODS_S = (10, 15, 25, 40, 50, 60, 70)
_JUDGED_PERIODS = {150: 3, 300: 2}
_SETTLING_S = 60
_DAMPING_PER_HZ = 0.01


@dataclass(frozen=True)
class SineTest:
    centre_hz: float
    band_hz: float
    volume_mw: float
    periods_s: tuple[int, ...]
    meter_lag_s: float
    """Stands for the frequency meter, which a signal injected in software bypasses."""

    def grid(self, periods_s: Floats, *, low_inertia: bool) -> Complexes:
        energy_mws, load_mw = (120e3, 23e3) if low_inertia else (190e3, 42e3)
        s = 2j * np.pi / periods_s
        reserve = (self.volume_mw / self.band_hz) * (NOMINAL_HZ / load_mw)
        return np.asarray(reserve / (2 * energy_mws / load_mw * s + NOMINAL_HZ * _DAMPING_PER_HZ), complex)

    def transfer(self, traces: Sequence[Trace]) -> Complexes:
        """Return F at each period; an ideal unit has 1."""
        fits = np.array([_fit(trace, trace.response)[0] / _fit(trace, trace.error_hz)[0] for trace in traces])
        transfer: Complexes = fits * self.band_hz / (1 + self.meter_lag_s * 2j * np.pi / np.array(self.periods_s))
        return transfer

    def loop(self, traces: Sequence[Trace]) -> Complexes:
        """Return the Nyquist curve, from the origin out to the longest period."""
        return np.append(0, self.transfer(traces) * self.grid(np.array(self.periods_s, float), low_inertia=True))


def fcr_n(meter_lag_s: float) -> SineTest:
    return SineTest(50.0, 0.1, 600, (*_FCR_D_PERIODS_S, 90, 150, 300), meter_lag_s)


def fcr_d(meter_lag_s: float) -> SineTest:
    return SineTest(49.7, 0.4, 1450, _FCR_D_PERIODS_S, meter_lag_s)


def stage(test: SineTest) -> Stage:
    def signal(period_s: int) -> Signal:
        periods = -(-_SETTLING_S // period_s) + _JUDGED_PERIODS.get(period_s, 5)
        return Signal(f"Sine{period_s}", (0, periods * period_s), (test.centre_hz,) * 2, period_s)

    return Stage("Sine tests", [signal(period_s) for period_s in test.periods_s], partial(_judge, test), test)


def _judge(test: SineTest, traces: Sequence[Trace]) -> list[Finding]:
    periods_s = np.array(test.periods_s, float)
    grid = test.grid(periods_s, low_inertia=False)
    amplification = 0.95 * np.abs(grid / (1 + test.transfer(traces) * grid)) / np.abs(70 * 2j * np.pi / periods_s + 1)
    distortion = max(_fit(trace, trace.response)[1] for trace in traces)
    return [
        Finding(
            "8 Stability: distance from -1, negative if encircled",
            _margin(test.loop(traces)),
            "",
            lowest=STABILITY_RADIUS,
        ),
        Finding("9 Performance: worst share of the limit", float(amplification.max()), "", highest=1),
        Finding("10 Linearity: residual against the fitted sine", distortion, "", highest=1),
    ]


def _fit(trace: Trace, values: Floats) -> tuple[complex, float]:
    """Return the fitted sine as a phasor, and the residual's RMS over that sine's standard deviation."""
    period_s, end_s = trace.signal.period_s, trace.signal.duration_s
    judged = trace.during(end_s - _JUDGED_PERIODS.get(round(period_s), 5) * period_s, end_s)
    angle = 2 * np.pi * trace.times_s[judged] / period_s
    basis = np.column_stack([np.cos(angle), np.sin(angle), np.ones(len(angle))])
    weights = np.linalg.lstsq(basis, values[judged])[0]
    fit = basis @ weights
    residual = np.sqrt(np.mean((values[judged] - fit) ** 2))
    return complex(weights[0], -weights[1]), float(residual / fit.std()) if fit.std() > 1e-9 else np.inf


def _margin(loop: Complexes) -> float:
    start, along = loop[:-1] + 1, np.diff(loop)
    nearest = (-(start * along.conj()).real / np.maximum(np.abs(along) ** 2, 1e-18)).clip(0, 1)
    distance = float(np.abs(start + nearest * along).min())
    # Seen from -1, a stable curve never swings round to the far side, not even on its way to the static gain.
    swing = np.unwrap(np.angle(loop + 1))
    return -distance if np.abs(swing).max() >= np.pi or swing[-1] > np.pi / 2 else distance
