"""The frequency signals that a test applies in place of the grid's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bspcore.arrays import Floats

# A step is a ramp so steep, and begun so little before its time, that no sample falls on it.
_STEP_HZ_PER_S = 1e4
_STEP_LEAD_S = 1e-3


class Ramp(NamedTuple):
    """A change of frequency at a constant rate. The target then holds until the next ramp starts."""

    start_s: float
    hz_per_s: float
    target_hz: float


@dataclass(frozen=True)
class AppliedSignal:
    """A test's frequency over time: straight lines between corners, plus a sine if it has a period."""

    name: str
    """The test type, as it appears in the file name of the log."""
    times_s: tuple[float, ...]
    """The time of each corner, from the start of the test."""
    hz: tuple[float, ...]
    period_s: float = 0.0
    amplitude_hz: float = 0.1
    rate_hz: int | None = None
    """How often it is sampled and logged, if not at the rate of the product's official tests."""

    @classmethod
    def from_ramps(cls, name: str, start_hz: float, ramps: Sequence[Ramp], end_s: float) -> Self:
        times_s = [0.0]
        hz = [start_hz]
        for ramp in ramps:
            ramp_s = abs(ramp.target_hz - hz[-1]) / ramp.hz_per_s
            times_s += [ramp.start_s, ramp.start_s + ramp_s]
            hz += [hz[-1], ramp.target_hz]
        return cls(name, (*times_s, end_s), (*hz, hz[-1]))

    @classmethod
    def from_steps(cls, name: str, start_hz: float, steps: Sequence[tuple[float, float]], end_s: float) -> Self:
        """Build a signal from steps, each given as its time in seconds and its new frequency."""
        ramps = [Ramp(time_s - _STEP_LEAD_S, _STEP_HZ_PER_S, hz) for time_s, hz in steps]
        return cls.from_ramps(name, start_hz, ramps, end_s)

    @property
    def duration_s(self) -> float:
        return self.times_s[-1]

    def at(self, times_s: Floats) -> Floats:
        """Return the frequency at these times. Before time 0 it rests at its first value."""
        hz: Floats = np.interp(times_s, self.times_s, self.hz)
        if self.period_s:
            hz += self.amplitude_hz * np.sin(2 * np.pi * times_s.clip(0) / self.period_s)
        return hz
