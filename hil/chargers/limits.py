"""The limits that one connector may be holding. A profile counts from when it is sent, until it is known to be gone."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

CLOCK_ERROR_S = 2.0
"""A lease may lapse this much sooner or later than we reckon."""
_HISTORY_S = 180.0
_LOANS_PER_LEASE = 3
_SHORTEST_LOAN_S = 5.0
_SHORTEST_LENDING_LEASE_S = 45.0


class HeldLease(NamedTuple):
    """The most that a session's limit may be, with the soonest and the latest that it may lapse."""

    limit_kw: float = 0.0
    soonest_end_s: float = -math.inf
    latest_end_s: float = -math.inf

    @classmethod
    def until(cls, limit_kw: float, end_s: float) -> "HeldLease":
        return cls(limit_kw, end_s - CLOCK_ERROR_S, end_s + CLOCK_ERROR_S)

    def either(self, other: "HeldLease", now_s: float) -> "HeldLease":
        """Return what is known if the other may or may not have replaced this one."""
        return HeldLease(
            max(self.limit_kw if now_s < self.latest_end_s else 0.0, other.limit_kw),
            min(self.soonest_end_s, other.soonest_end_s),
            max(self.latest_end_s, other.latest_end_s),
        )


class Limits:
    """One connector's default limit and its lease, and what they have allowed in the last minutes."""

    def __init__(self) -> None:
        self.default_kw = math.inf
        self.lease = HeldLease()
        self._history: deque[tuple[float, float]] = deque()
        """Each change of what was allowed, as its time and the new power."""

    def most_kw(self, from_s: float, until_s: float) -> float:
        """Return the most that they allow at any time in this span, if nothing more is sent."""
        leased_kw = self.lease.limit_kw if from_s < self.lease.latest_end_s else 0.0
        lapsed_kw = self.default_kw if until_s >= self.lease.soonest_end_s else 0.0
        return max(leased_kw, lapsed_kw)

    def least_kw(self, now_s: float) -> float:
        """Return what they allow now at the least, if the lease is as it was sent."""
        if now_s < self.lease.soonest_end_s:
            return self.lease.limit_kw
        return min(self.lease.limit_kw, self.default_kw) if now_s < self.lease.latest_end_s else self.default_kw

    def record(self, now_s: float) -> None:
        history, allowed_kw = self._history, self.most_kw(now_s, now_s)
        if history and now_s < history[-1][0]:  # Our clock was set back.
            history.clear()
        if not history or history[-1][1] != allowed_kw:
            history.append((now_s, allowed_kw))
        while len(history) > 1 and history[1][0] < now_s - _HISTORY_S:
            history.popleft()

    def ceilings(self) -> Iterator[tuple[float, float]]:
        """Yield recorded times, the latest first, each with the most that has been allowed ever since."""
        ceiling_kw = 0.0
        for since_s, allowed_kw in reversed(self._history):
            ceiling_kw = max(ceiling_kw, allowed_kw)
            yield since_s, ceiling_kw

    def most_since_kw(self, time_s: float) -> float:
        return next((ceiling_kw for since_s, ceiling_kw in self.ceilings() if since_s <= time_s), math.inf)


class LeaseLengths(NamedTuple):
    """How long a site's leases last. A *loan* is a lease above its connector's default limit."""

    lease_s: float
    is_behind_fuse: bool

    @property
    def loan_s(self) -> float:
        """Short enough to lapse before any lease that has made room for it."""
        return max(self.lease_s / _LOANS_PER_LEASE, min(self.lease_s, _SHORTEST_LOAN_S))

    @property
    def can_lend(self) -> bool:
        """Whether a lease that is due for renewal still outlasts a loan, and the car's time to follow."""
        return self.lease_s >= _SHORTEST_LENDING_LEASE_S
