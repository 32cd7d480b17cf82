"""The metered response to one signal, and the measurements that the requirements take from it."""

import math
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.services import NOMINAL_HZ
from flexbsp.sim.prequalify.signals import AppliedSignal

NOTICEABLE_SHARE = 0.05
"""A response has begun, or a level has been left, once it has moved by this share of the capacity."""
_ROUNDING_S = 1e-6


@dataclass(frozen=True)
class Trace:
    """The response to one signal, evenly sampled from the signal's start.

    The trace of a mirrored product is mirrored back, so that FCR-D down reads like FCR-D up.
    """

    signal: AppliedSignal
    times_s: Floats
    response: Floats
    """Power shed, as a share of the capacity: dP / C."""

    @property
    def hz(self) -> Floats:
        return self.signal.at(self.times_s)

    @property
    def error_hz(self) -> Floats:
        """How far the frequency is below 50 Hz."""
        return NOMINAL_HZ - self.hz

    @property
    def step_s(self) -> float:
        return float(self.times_s[1] - self.times_s[0])

    def during(self, from_s: float, until_s: float) -> Bools:
        """Select the samples from `from_s` up to, but not including, `until_s`."""
        return (self.times_s > from_s - _ROUNDING_S) & (self.times_s < until_s - _ROUNDING_S)

    def at(self, time_s: float) -> float:
        return float(np.interp(time_s, self.times_s, self.response))

    def mean_before(self, until_s: float, over_s: float = 30) -> float:
        """Return the level at which the response has settled by `until_s`."""
        return float(self.response[self.during(until_s - over_s, until_s)].mean())

    def moving_mean(self, over_s: float = 10) -> Floats:
        """Return the trailing mean at each sample. The response counts as zero before the start."""
        samples = round(over_s / self.step_s)
        return np.convolve(self.response, np.ones(samples) / samples)[: len(self.response)]

    def running_integral_s(self, from_s: float, until_s: float, above: float = 0.0) -> Floats:
        """Return the integral of (response - above) from `from_s` to each later sample, by the trapezoidal rule."""
        values = self.response[self.during(from_s, until_s + self.step_s / 2)] - above
        return np.cumsum((values[1:] + values[:-1]) / 2 * self.step_s)

    def time_until(self, from_s: float, is_met: Bools) -> float:
        """Return the seconds from `from_s` to the first sample that meets a condition, or infinity if none does."""
        met = is_met & self.during(from_s, math.inf)
        if not met.any():
            return math.inf
        return max(float(self.times_s[met.argmax()] - from_s), 0.0)
