"""Takes simulated devices offline at random, and brings them back."""

import numpy as np

from bspcore.arrays import Bools, Floats, Ints

_SHORTEST_SPELL_S, _LONGEST_SPELL_S = 300.0, 900.0
_MEAN_SPELL_S = (_SHORTEST_SPELL_S + _LONGEST_SPELL_S) / 2


class Outages:
    """Tracks which devices are offline. Each is so for spells of 5 to 15 min, and online in between.

    The time online is exponential with a mean of 10 min * (1 - share) / share, so that on average `share` of the fleet
    is offline at any moment.
    """

    def __init__(self, share: float, count: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._share = share
        self.is_offline: Bools = rng.random(count) < share
        self._change_s = self._spells_s(self.is_offline)
        """When each device next goes offline or comes back."""
        # Those offline at the start are somewhere within their spell.
        self._change_s[self.is_offline] *= rng.random(np.count_nonzero(self.is_offline))
        self._next_change_s = float(self._change_s.min())

    def advance(self, elapsed_s: float) -> Ints | None:
        """Return the devices that have just gone or come back, if any."""
        if elapsed_s < self._next_change_s:
            return None
        changed = (self._change_s <= elapsed_s).nonzero()[0]
        self.is_offline[changed] ^= True
        self._change_s[changed] = elapsed_s + self._spells_s(self.is_offline[changed])
        self._next_change_s = float(self._change_s.min())
        return changed

    def _spells_s(self, is_offline: Bools) -> Floats:
        """Draw how long each of these devices stays as it is now."""
        count = len(is_offline)
        if self._share in (0, 1):
            return np.full(count, np.inf)
        online_s = self._rng.exponential(_MEAN_SPELL_S * (1 - self._share) / self._share, count)
        offline_s = self._rng.uniform(_SHORTEST_SPELL_S, _LONGEST_SPELL_S, count)
        return np.where(is_offline, offline_s, online_s)
