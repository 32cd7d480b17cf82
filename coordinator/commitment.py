"""An activation as the coordinator holds it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bspcore.arrays import Floats
from bspcore.messages import Activation
from bspcore.services import Direction, Service, check_request, direction_of
from bspcore.times import HOUR_S, from_iso

HANDOVER_RESPONSES = 2
"""A slow aggregator is counted on for a step once this many of its response times have passed."""


@dataclass(frozen=True)
class Commitment:
    id: str
    service: Service
    start_s: float
    end_s: float
    size_kw: float
    step: Direction | None = None
    """None if it follows the frequency or a set-point."""
    number: int = field(default=0, compare=False)
    """Its place in the journal, since an id may be used again."""

    @classmethod
    def from_activation(cls, activation: Activation) -> "Commitment":
        """Raise ValueError, with the reason, if it makes no sense."""
        service = check_request(activation.service, activation.delta_kw, activation.capacity_kw)
        start_s, end_s = from_iso(activation.start), from_iso(activation.end)
        if end_s <= start_s:
            raise ValueError("end must be after start")
        if activation.delta_kw is None:
            return cls(activation.id, service, start_s, end_s, activation.capacity_kw or 0.0)
        return cls(
            activation.id,
            service,
            start_s,
            end_s,
            abs(activation.delta_kw),
            direction_of(activation.delta_kw),
        )

    @property
    def directions(self) -> tuple[Direction, ...]:
        return (self.step,) if self.step else self.service.directions

    @property
    def signed_kw(self) -> float:
        return self.size_kw * self.step.value if self.step else self.size_kw

    @property
    def follows_frequency(self) -> bool:
        return self.step is None and self.service.droop is not None

    def draining_s(self, from_s: float, until_s: float) -> float:
        """Return for how long in this span it may draw on a store at full power."""
        span_s = max(min(self.end_s, until_s) - max(self.start_s, from_s), 0.0)
        return min(span_s, self.service.endurance_s) if self.follows_frequency else span_s

    def owed_kwh(self, from_s: float, until_s: float) -> float:
        """Return the least that a step owes in this span: it may take its full activation time, on a straight ramp."""
        ramp_s = self.service.full_activation_s

        def full_seconds(time_s: float) -> float:
            elapsed_s = min(max(time_s, self.start_s), self.end_s) - self.start_s
            return elapsed_s - ramp_s / 2 if elapsed_s > ramp_s else elapsed_s**2 / (2 * ramp_s)

        return self.size_kw * (full_seconds(until_s) - full_seconds(from_s)) / HOUR_S

    def is_running(self, now_s: float) -> bool:
        return self.start_s <= now_s < self.end_s

    def need_kw(self, times_s: Floats) -> Floats:
        return self.size_kw * ((self.start_s <= times_s) & (times_s < self.end_s))

    def slowest_response_s(self, times_s: Floats) -> Floats:
        """Return how slow an aggregator may be and still carry this at each time."""
        handed_over_s = (times_s - self.start_s) / HANDOVER_RESPONSES if self.step else np.full(len(times_s), -math.inf)
        return np.maximum(handed_over_s + 1e-3, self.service.full_activation_s)


def draining_h(commitments: Sequence[Commitment], edges_s: Floats) -> Floats:
    """Return each step's length, less what the frequency is not expected to spend at its extreme."""
    steps_s = np.diff(edges_s)
    need_kw = np.array([commitment.need_kw(edges_s[:-1]) for commitment in commitments])
    running_s = np.maximum((need_kw > 0) @ steps_s, 1e-9)
    shares = np.array([commitment.draining_s(edges_s[0], edges_s[-1]) for commitment in commitments]) / running_s
    hours: Floats = steps_s / HOUR_S * (shares @ need_kw) / np.maximum(need_kw.sum(axis=0), 1e-9)
    return hours
