"""What a test is made of: a frequency signal, the response to it, and findings."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.services import NOMINAL_HZ


@dataclass(frozen=True)
class Signal:
    """Straight lines between corners, and a sine on top if it has a period."""

    name: str
    """As the log's name gives it."""
    times_s: tuple[float, ...]
    hz: tuple[float, ...]
    period_s: float = 0.0
    amplitude_hz: float = 0.1

    @classmethod
    def from_ramps(
        cls, name: str, start_hz: float, ramps: Sequence[tuple[float, float, float]], end_s: float
    ) -> "Signal":
        """Each ramp is its start in seconds, its speed in Hz/s and its target."""
        times_s, hz = [0.0], [start_hz]
        for start_s, hz_per_s, target_hz in ramps:
            times_s += [start_s, start_s + abs(target_hz - hz[-1]) / hz_per_s]
            hz += [hz[-1], target_hz]
        return cls(name, (*times_s, end_s), (*hz, hz[-1]))

    @classmethod
    def from_steps(cls, name: str, start_hz: float, steps: Sequence[tuple[float, float]], end_s: float) -> "Signal":
        return cls.from_ramps(name, start_hz, [(start_s - 1e-3, 1e4, hz) for start_s, hz in steps], end_s)

    @property
    def duration_s(self) -> float:
        return self.times_s[-1]

    def at(self, times_s: Floats) -> Floats:
        sine_hz = self.amplitude_hz * np.sin(2 * np.pi * times_s.clip(0) / self.period_s) if self.period_s else 0.0
        return np.interp(times_s, self.times_s, self.hz) + sine_hz


@dataclass(frozen=True)
class Trace:
    """Evenly sampled from the start of a signal. FCR-D down is mirrored, so that it reads like FCR-D up."""

    signal: Signal
    times_s: Floats
    response: Floats
    """Power shed, as a share of the capacity."""

    @property
    def hz(self) -> Floats:
        return self.signal.at(self.times_s)

    @property
    def error_hz(self) -> Floats:
        return NOMINAL_HZ - self.hz

    @property
    def step_s(self) -> float:
        return float(self.times_s[1] - self.times_s[0])

    def during(self, from_s: float, until_s: float) -> Bools:
        return (self.times_s > from_s - 1e-6) & (self.times_s < until_s - 1e-6)

    def at(self, time_s: float) -> float:
        return float(np.interp(time_s, self.times_s, self.response))

    def level(self, until_s: float, over_s: float = 30) -> float:
        return float(self.response[self.during(until_s - over_s, until_s)].mean())

    def moving_mean(self, over_s: float = 10) -> Floats:
        samples = round(over_s / self.step_s)
        return np.convolve(self.response, np.ones(samples) / samples)[: len(self.response)]

    def running_integral_s(self, from_s: float, until_s: float, less: float = 0.0) -> Floats:
        values = self.response[self.during(from_s, until_s + self.step_s / 2)] - less
        return np.cumsum((values[1:] + values[:-1]) / 2 * self.step_s)

    def time_until(self, from_s: float, is_met: Bools) -> float:
        met = is_met & self.during(from_s, math.inf)
        return max(float(self.times_s[met.argmax()] - from_s), 0.0) if met.any() else math.inf


@dataclass(frozen=True)
class Finding:
    requirement: str
    measured: float
    unit: str
    """C is the capacity."""
    lowest: float | None = None
    highest: float | None = None
    unverified: bool = False
    """The rule, or the limit put on it here, was not confirmed in a regulation or a system operator's text."""
    is_guide: bool = False
    """It does not decide the verdict."""

    @property
    def passed(self) -> bool:
        lowest, highest = (
            -math.inf if self.lowest is None else self.lowest,
            math.inf if self.highest is None else self.highest,
        )
        return lowest - 1e-9 <= self.measured <= highest + 1e-9

    @property
    def limit(self) -> str:
        if self.lowest is not None and self.highest is not None:
            return f"{self.lowest:g} to {self.highest:g} {self.unit}".strip()
        return (f"at most {self.highest:g} " if self.lowest is None else f"at least {self.lowest:g} ") + self.unit


@dataclass(frozen=True)
class Stage:
    title: str
    signals: Sequence[Signal]
    judge: Callable[[Sequence[Trace]], list[Finding]]
    detail: object = None
    """For a report that has more to show of it."""


def stage(title: str, signal: Signal, judge: Callable[[Trace], list[Finding]]) -> Stage:
    return Stage(title, [signal], lambda traces: judge(traces[0]))


BEGUN = 0.05
"""A response has begun, or a level has been left, once it has moved by this share of the capacity."""
