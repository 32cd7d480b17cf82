"""An activation as the coordinator holds it."""

import math
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats
from bspcore.messages import Activation
from bspcore.services import Direction, Service, check_request, direction_of
from bspcore.times import from_iso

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

    def is_running(self, now_s: float) -> bool:
        return self.start_s <= now_s < self.end_s

    def need_kw(self, times_s: Floats) -> Floats:
        return self.size_kw * ((self.start_s <= times_s) & (times_s < self.end_s))

    def slowest_response_s(self, times_s: Floats) -> Floats:
        """Return how slow an aggregator may be and still carry this at each time."""
        handed_over_s = (times_s - self.start_s) / HANDOVER_RESPONSES if self.step else np.full(len(times_s), -math.inf)
        return np.maximum(handed_over_s + 1e-3, self.service.full_activation_s)
