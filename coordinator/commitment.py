"""An activation in the form that the coordinator computes with, and what it asks for over time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bspcore.arrays import Floats
from bspcore.messages import Activation
from bspcore.services import Direction, Service, check_request, direction_of
from bspcore.times import HOUR_S, from_iso

HANDOVER_RESPONSES = 2
"""A slow aggregator is counted on for a step once this many of its response times have passed."""
TINY = 1e-9
"""The least that a divisor may be, so that a share of nothing is 0."""
_ROUNDING_S = 1e-3
"""Keeps rounding from ruling an aggregator out at the very moment of its handover."""


@dataclass(frozen=True)
class Commitment:
    """A power to be delivered from `start_s` until `end_s`, as it was requested or as it was accepted.

    It is either a step, which is a constant change of consumption, or a capacity, of which the frequency or the
    operator's set-point calls for a varying share.
    """

    id: str
    service: Service
    start_s: float
    end_s: float
    size_kw: float
    """The size of the step, or the capacity. It is never negative."""
    step: Direction | None = None
    """The direction of a step, or None if it follows the frequency or a set-point."""
    number: int = field(default=0, compare=False)
    """Its key in the journal, since an id may be used again."""

    @classmethod
    def from_activation(cls, activation: Activation) -> "Commitment":
        """Convert the operator's message. Raise ValueError, with the reason, if it makes no sense."""
        service = check_request(activation.service, activation.delta_kw, activation.capacity_kw)
        start_s, end_s = from_iso(activation.start), from_iso(activation.end)
        if end_s <= start_s:
            raise ValueError("end must be after start")
        if activation.delta_kw is None:
            return cls(activation.id, service, start_s, end_s, activation.capacity_kw or 0.0)
        return cls(activation.id, service, start_s, end_s, abs(activation.delta_kw), direction_of(activation.delta_kw))

    @property
    def directions(self) -> tuple[Direction, ...]:
        """The directions in which it needs headroom."""
        return (self.step,) if self.step else self.service.directions

    @property
    def signed_kw(self) -> float:
        """The size as a reply gives it: negative for a step that sheds load, and otherwise positive."""
        return self.size_kw * self.step.value if self.step else self.size_kw

    @property
    def follows_frequency(self) -> bool:
        return self.step is None and self.service.droop is not None

    def draining_s(self, from_s: float, until_s: float) -> float:
        """Return for how long in this span it may draw on stored energy at full power.

        That is all the time that it runs, or at most the service's endurance if it follows the frequency.
        """
        span_s = max(min(self.end_s, until_s) - max(self.start_s, from_s), 0.0)
        return min(span_s, self.service.endurance_s) if self.follows_frequency else span_s

    def owed_kwh(self, from_s: float, until_s: float) -> float:
        """Return the least energy that a step must deliver in this span.

        It is the integral of size x min((t - start) / full activation time, 1), a straight ramp and then a plateau.
        """
        ramp_s = self.service.full_activation_s

        def seconds_at_full_power(time_s: float) -> float:
            elapsed_s = min(max(time_s, self.start_s), self.end_s) - self.start_s
            if elapsed_s > ramp_s:
                return elapsed_s - ramp_s / 2
            return elapsed_s**2 / (2 * ramp_s)

        return self.size_kw * (seconds_at_full_power(until_s) - seconds_at_full_power(from_s)) / HOUR_S

    def is_running(self, now_s: float) -> bool:
        return self.start_s <= now_s < self.end_s

    def need_kw(self, times_s: Floats) -> Floats:
        """Return the headroom that it takes up at each time: its whole size while it runs, and otherwise 0."""
        is_running = (self.start_s <= times_s) & (times_s < self.end_s)
        return np.where(is_running, self.size_kw, 0.0)

    def slowest_response_s(self, times_s: Floats) -> Floats:
        """Return the longest response time that an aggregator may have and still carry this, at each time.

        A signal can change at any moment, so only aggregators within the service's full activation time can follow it.
        A step starts on those too, but can be handed over to a slower one after twice that one's response time.
        """
        if not self.step:
            return np.full(len(times_s), self.service.full_activation_s, float)
        handed_over_s = (times_s - self.start_s) / HANDOVER_RESPONSES
        return np.maximum(handed_over_s + _ROUNDING_S, self.service.full_activation_s)


def draining_h(commitments: Sequence[Commitment], edges_s: Floats) -> Floats:
    """Return for how many hours of each time step these commitments are taken to draw on stored energy.

    The frequency is not expected to stay at its extreme for longer than a service's endurance. So each commitment has a
    duty, which is its `draining_s` over the time that it runs, and is 1 unless it follows the frequency:

        draining[t] = length of step t x the mean duty of the commitments that run in it, weighted by their sizes
    """
    steps_s = np.diff(edges_s)
    need_kw = np.array([commitment.need_kw(edges_s[:-1]) for commitment in commitments])
    running_s = np.maximum((need_kw > 0) @ steps_s, TINY)
    duties = np.array([commitment.draining_s(edges_s[0], edges_s[-1]) for commitment in commitments]) / running_s
    hours: Floats = steps_s / HOUR_S * (duties @ need_kw) / np.maximum(need_kw.sum(axis=0), TINY)
    return hours
