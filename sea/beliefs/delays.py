"""How long commands take to reach the devices, learned from readings that only bracket each delay."""

import numpy as np

from bspcore.arrays import Floats

_EDGES_S = np.concatenate([[0], np.unique(np.geomspace(1, 900, 70).round())])
"""Bin k holds the delays above edge k - 1, up to edge k. Bin 0 holds those that no reading could tell from none."""
_WIDTHS_S = np.diff(_EDGES_S, prepend=-1)
_MIDDLES_S = (_EDGES_S - _WIDTHS_S / 2).clip(0)
_PRIOR = _WIDTHS_S / (_EDGES_S + 5) ** 2
"""Where the readings cannot tell two delays apart, the shorter is the likelier."""
_ITERATIONS = 40
_COMMANDS_KEPT = 1000
_NEARLY_ALL = 0.97
_FIRST_PATIENCE_S = 150.0
_PATIENCE_DELAYS, _PATIENCE_GRACE_S = 1.5, 3.0


class Delays:
    """The distribution of the delay from the gateway to a device that obeys.

    A command was still missing in one reading and was obeyed in a later one, so its delay lies between their ages.
    The distribution under which those intervals are likeliest is Turnbull's estimate (1976), found by repeating

        p[k] <- p[k] x mean over the intervals I of (1 if k is in I, else 0) / p(I)
    """

    def __init__(self) -> None:
        self.mean_s = 0.0
        self.longest_s = 0.0
        """Within which nearly all commands arrive."""
        self.is_known = False
        self._counts = np.zeros((len(_EDGES_S), len(_EDGES_S)))
        """Of the intervals, by their first and last bin."""
        self._arrived: Floats = np.zeros(len(_EDGES_S))
        self._has_news = False

    @property
    def patience_s(self) -> float:
        """A device that has not obeyed after this long is taken to be deaf, until it does."""
        return _PATIENCE_DELAYS * self.longest_s + _PATIENCE_GRACE_S if self.is_known else _FIRST_PATIENCE_S

    def still_on_its_way(self, age_s: Floats) -> Floats:
        """Return the share of commands that take longer than each age."""
        return 1 - np.interp(age_s, _EDGES_S, self._arrived, left=0)

    def note(self, missing_s: Floats, obeyed_s: Floats) -> None:
        """Take the ages at which commands were last seen missing, negative if never, and first seen obeyed."""
        if not len(obeyed_s):
            return
        if obeyed_s.max() == 0:
            self._counts[0, 0] += len(obeyed_s)
            self._has_news |= self.longest_s > 0 or not self.is_known
            return
        last = _EDGES_S.searchsorted(obeyed_s).clip(max=len(_EDGES_S) - 1)
        first = np.minimum(_EDGES_S.searchsorted(missing_s, side="right"), last)
        np.add.at(self._counts, (first, last), 1)
        self._has_news = True

    def learn(self) -> None:
        total = self._counts.sum()
        if total > _COMMANDS_KEPT:
            self._counts *= _COMMANDS_KEPT / total
        if not self._has_news:
            return
        self._has_news, self.is_known = False, True
        first, last = (self._counts > 1e-3).nonzero()
        weights = self._counts[first, last] / self._counts[first, last].sum()
        bins = np.arange(len(_EDGES_S))
        within = ((first[:, None] <= bins) & (bins <= last[:, None])).astype(float)
        shares = _PRIOR.copy()
        for _ in range(_ITERATIONS):
            shares *= (weights / (within @ shares)) @ within
        self._arrived = shares.cumsum()
        self.mean_s = float(shares @ _MIDDLES_S)
        self.longest_s = float(_EDGES_S[self._arrived.searchsorted(_NEARLY_ALL)])
