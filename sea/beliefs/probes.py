"""Chooses a few devices to command just to see whether, and how soon, they obey."""

import math

import numpy as np

from bspcore.arrays import GOLDEN_SHARE, Bools, Floats, Ints

_MOST_PROBES = 400
_SHARE_AT_ONCE = 0.03
_FEWEST_AT_ONCE = 4


class Probes:
    """The devices that are being sent a test command, and how many more are to be.

    An idle fleet has no other traffic to learn from, and so could not say what it can offer. In all, 400 devices are
    probed, or just over half of a smaller fleet. At one time, 3 % of the fleet are, and at least 4. A probe is *open*
    from `add` until `close` ends it. It is *active* while its device is also steerable, and only active ones count
    against the limit at one time, so deaf devices do not hold up the rest.
    """

    def __init__(self, count: int) -> None:
        self.was_probed: Bools = np.zeros(count, bool)
        self.open: Ints = np.zeros(0, int)
        """The indices of the devices whose probes are open."""
        self.remaining = min(_MOST_PROBES, count // 2 + 1)
        """How many more probes may be opened."""
        self._most_active = max(round(_SHARE_AT_ONCE * count), _FEWEST_AT_ONCE)

    def can_add(self, active: int) -> bool:
        return self.remaining > 0 and active < self._most_active

    def add(self, is_candidate: Bools, active: int) -> Ints:
        """Open as many probes as fit beside the active ones, on candidates that have had none, and return those."""
        candidates = (is_candidate & ~self.was_probed).nonzero()[0]
        wanted = min(self._most_active - active, self.remaining)
        # They are taken from all over the fleet, in case the order of the devices means something.
        chosen = candidates[(candidates * GOLDEN_SHARE % 1).argsort()[:wanted]]
        self.was_probed[chosen] = True
        self.open = np.append(self.open, chosen)
        self.remaining -= len(chosen)
        return chosen

    def close(self, obeyed_ago_s: Floats, is_given_up: Bools, period_s: float) -> None:
        """End the probes that have been obeyed or given up. Both arrays have one element for each open probe.

        Devices that report together would all be let go together. So an obeyed probe stays open for a while longer,
        which varies by device from 0 to `period_s` - 1. `obeyed_ago_s` is infinite for one that has not been obeyed.
        """
        stays_s = (period_s - 1) * (self.open * math.sqrt(2) % 1)
        is_done = is_given_up | (np.isfinite(obeyed_ago_s) & (obeyed_ago_s >= stays_s))
        self.open = self.open[~is_done]

    def forget(self, has_lapsed: Bools) -> None:
        """Allow one more probe for each probed device whose evidence has lapsed, and make it a candidate again."""
        self.remaining += int(np.count_nonzero(self.was_probed & has_lapsed))
        self.was_probed &= ~has_lapsed
