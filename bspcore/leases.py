"""Holds the newest lease, and ends it on time whatever the clock does."""

import math
from typing import Generic, TypeVar

from bspcore.messages import Lease

L = TypeVar("L", bound=Lease)

CLOCK_SKEW_S = 5.0


class LeaseHolder(Generic[L]):
    """Ask it for the live lease each second or so: that is how it notices a clock that was set back."""

    def __init__(self) -> None:
        self._lease: L | None = None
        self._until_s = self._seen_s = -math.inf

    def take(self, lease: L, now_s: float) -> bool:
        """Return whether it is news. A late message never undoes a newer one, even a release."""
        held = self._lease
        if lease.sent_s > now_s + CLOCK_SKEW_S:
            return False
        if held and (lease.sent_s, lease.id) <= (held.sent_s, held.id) and held.sent_s <= now_s + CLOCK_SKEW_S:
            return False
        self._lease, self._seen_s = lease, now_s
        self._until_s = -math.inf if lease.is_release else lease.expires_s - max(lease.sent_s - now_s, 0)
        return True

    def live(self, now_s: float) -> L | None:
        if now_s < self._seen_s - CLOCK_SKEW_S:
            self._until_s += now_s - self._seen_s - 1
        self._seen_s = now_s
        if now_s >= self._until_s:
            self._until_s = -math.inf  # For good, even if the clock comes by here again.
            return None
        return self._lease
