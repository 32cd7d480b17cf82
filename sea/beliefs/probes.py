"""Chooses a few devices to command just to see whether, and how soon, they obey."""

import math

import numpy as np

from bspcore.arrays import GOLDEN_SHARE, Bools, Floats, Ints

_ENOUGH = 400
_SHARE_AT_ONCE, _FEWEST_AT_ONCE = 0.03, 4


class Probes:
    """The devices that are being sent a test command, and how many more are to be.

    An idle fleet has no other traffic to learn from, and so could not say what it can offer.
    """

    def __init__(self, count: int) -> None:
        self.was_probed: Bools = np.zeros(count, bool)
        self.open: Ints = np.zeros(0, int)
        """The devices whose probe is still standing."""
        self.left = min(_ENOUGH, count // 2 + 1)
        self._at_once = max(round(_SHARE_AT_ONCE * count), _FEWEST_AT_ONCE)

    def close(self, obeyed_ago_s: Floats, is_given_up: Bools, period_s: float) -> None:
        """End those of the open probes that have been obeyed, or never will be.

        Devices that report together would all be let go together, so each stays for a part of a period longer.
        """
        stays_s = (period_s - 1) * (self.open * math.sqrt(2) % 1)
        is_done = is_given_up | (np.isfinite(obeyed_ago_s) & (obeyed_ago_s >= stays_s))
        self.open = self.open[~is_done]

    def add(self, is_untested: Bools, standing: int) -> Ints:
        """Return the devices that are to join those whose probes are standing."""
        untested = (is_untested & ~self.was_probed).nonzero()[0]
        # Scattered, in case the order of the devices means something.
        chosen = untested[(untested * GOLDEN_SHARE % 1).argsort()[: min(self._at_once - standing, self.left)]]
        self.was_probed[chosen] = True
        self.open = np.append(self.open, chosen)
        self.left -= len(chosen)
        return chosen

    def has_room(self, standing: int) -> bool:
        return self.left > 0 and standing < self._at_once

    def forget(self, has_lapsed: Bools) -> None:
        self.left += int(np.count_nonzero(self.was_probed & has_lapsed))
        self.was_probed &= ~has_lapsed
