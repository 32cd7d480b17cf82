"""Keeps the newest lease, and ends it on time whatever the clock does."""

import math
from typing import Generic, TypeVar

from bspcore.messages import Lease

L = TypeVar("L", bound=Lease)

CLOCK_SKEW_S = 5.0
"""How far the clocks of two machines may differ. A larger difference is taken for a fault or a jump."""
_ASKED_EVERY_S = 1
"""The time that is taken to have really passed between two calls, when the clock was set back in between."""


class LeaseHolder(Generic[L]):
    """The receiving end of a stream of leases, which knows the one that is in force.

    Call `live` about once a second, since that is how it notices a clock that was set back.
    """

    def __init__(self) -> None:
        self._lease: L | None = None
        self._until_s = -math.inf
        """When the lease ends, by the holder's own clock."""
        self._seen_s = -math.inf
        """The time at the last call."""

    def take(self, lease: L, now_s: float) -> bool:
        """Keep the lease if it is the newest, and return whether it was.

        A late message never undoes a newer one, even a release. A lease that was sent in the future is refused.
        """
        if lease.sent_s > now_s + CLOCK_SKEW_S:
            return False
        current = self._lease
        # A lease that now lies in the future was taken before the clock was set back, and must not bar new ones.
        if current and current.sent_s <= now_s + CLOCK_SKEW_S:
            is_newer = (lease.sent_s, lease.id) > (current.sent_s, current.id)
            if not is_newer:
                return False
        self._lease = lease
        self._seen_s = now_s
        if lease.is_release:
            self._until_s = -math.inf
        else:
            sender_ahead_s = max(lease.sent_s - now_s, 0)
            self._until_s = lease.expires_s - sender_ahead_s
        return True

    def live(self, now_s: float) -> L | None:
        """Return the lease that is in force now, if any."""
        if now_s < self._seen_s - CLOCK_SKEW_S:
            self._until_s += now_s - self._seen_s - _ASKED_EVERY_S
        self._seen_s = now_s
        if now_s >= self._until_s:
            self._until_s = -math.inf  # For good, even if the clock comes by here again.
            return None
        return self._lease
