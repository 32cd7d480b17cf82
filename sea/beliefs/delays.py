"""How long commands take to reach the devices, learned from readings that only bracket each delay."""

import numpy as np

from bspcore.arrays import Floats

NEVER_MISSING_S = -1
"""Stands for the age at which a command was last seen missing, if no reading has lacked it."""

_EDGES_S = np.concatenate([[0], np.unique(np.geomspace(1, 900, 70).round())])
"""Bin k holds the delays above edge k - 1, up to edge k. Bin 0 holds those that no reading could tell from none."""
_WIDTHS_S = np.diff(_EDGES_S, prepend=-1)
_MIDDLES_S = (_EDGES_S - _WIDTHS_S / 2).clip(0)
_FIRST_GUESS = _WIDTHS_S / (_EDGES_S + 5) ** 2
"""The iteration starts from this, so where the readings cannot tell two delays apart, the shorter is the likelier."""
_ITERATIONS = 40
_COMMANDS_KEPT = 1000
_SMALLEST_COUNT = 1e-3
"""An interval whose count has faded to this is left out."""
_LONGEST_QUANTILE = 0.97
_FIRST_PATIENCE_S = 150.0
_PATIENCE_DELAYS = 1.5
_PATIENCE_GRACE_S = 3.0


class Delays:
    """The distribution of the delay from the gateway to a device that obeys, in bins from 0 to 900 s.

    No delay is seen directly. A command was still missing in one reading and was obeyed in a later one, so its delay
    lies in the interval between their ages. The distribution under which those intervals are likeliest is Turnbull's
    estimate (1976). With p[k] as the chance of bin k, and p(I) as its sum over interval I, it is found by repeating

        p[k] <- p[k] x mean over the intervals I of (1 if k is in I, else 0) / p(I)

    `learn` scales the counts of the intervals down to 1,000 in all, so old commands fade as new ones come.
    """

    def __init__(self) -> None:
        self.is_known = False
        """At least one delay has been learned from. Until then, the two below are 0."""
        self.mean_s = 0.0
        self.longest_s = 0.0
        """The first edge of a bin by which 97 % of the commands have arrived."""
        self._counts = np.zeros((len(_EDGES_S), len(_EDGES_S)))
        """How often each interval has been seen, by its first and last bin."""
        self._arrived_share: Floats = np.zeros(len(_EDGES_S))
        """The cumulative distribution, at each edge."""
        self._needs_refit = False

    @property
    def patience_s(self) -> float:
        """A device that ignores a command for longer is deaf: 1.5 x `longest_s` + 3 s, or 150 s until that is known."""
        return _PATIENCE_DELAYS * self.longest_s + _PATIENCE_GRACE_S if self.is_known else _FIRST_PATIENCE_S

    def share_longer_than(self, age_s: Floats) -> Floats:
        """Return the share of commands that take longer than each age. It is 1 for a negative age."""
        return 1 - np.interp(age_s, _EDGES_S, self._arrived_share, left=0)

    def note(self, missing_s: Floats, obeyed_s: Floats) -> None:
        """Take the ages at which commands were last seen missing, negative if never, and first seen obeyed."""
        if not len(obeyed_s):
            return
        if obeyed_s.max() == 0:
            # All were obeyed at once, which calls for no new fit if that is known to be the rule.
            self._counts[0, 0] += len(obeyed_s)
            self._needs_refit |= self.longest_s > 0 or not self.is_known
            return
        last_bin = _EDGES_S.searchsorted(obeyed_s).clip(max=len(_EDGES_S) - 1)
        first_bin = np.minimum(_EDGES_S.searchsorted(missing_s, side="right"), last_bin)
        np.add.at(self._counts, (first_bin, last_bin), 1)
        self._needs_refit = True

    def learn(self) -> None:
        """Fade the old intervals, and fit the distribution again if there are new ones."""
        total = self._counts.sum()
        if total > _COMMANDS_KEPT:
            self._counts *= _COMMANDS_KEPT / total
        if not self._needs_refit:
            return
        self._needs_refit = False
        self.is_known = True

        first_bin, last_bin = (self._counts > _SMALLEST_COUNT).nonzero()
        counts = self._counts[first_bin, last_bin]
        weights = counts / counts.sum()
        bins = np.arange(len(_EDGES_S))
        covers = ((first_bin[:, None] <= bins) & (bins <= last_bin[:, None])).astype(float)  # By interval and bin.
        chances = _FIRST_GUESS.copy()
        for _ in range(_ITERATIONS):
            chances *= (weights / (covers @ chances)) @ covers

        self._arrived_share = chances.cumsum()
        self.mean_s = float(chances @ _MIDDLES_S)
        self.longest_s = float(_EDGES_S[self._arrived_share.searchsorted(_LONGEST_QUANTILE)])
