"""Compares a fleet's meters with what its controller intended at the moments when they were read."""

import statistics
from collections import deque

import numpy as np

from bspcore.arrays import Floats
from sea.beliefs.beliefs import Beliefs

_HISTORY_S = 2048
_SHORTEST_MEMORY_S = 20.0
_LARGE_SHARE = 0.2
_MINUTES_KEPT = 30
_MEDIAN_TO_SIGMA = 1.4826


class Tracking:
    """A reading of age a shows what was intended a + the mean delay ago. The meters' miss is measured from that.

    `bias_kw` follows the miss with a time constant of twice the time that a command takes to be seen. Asking the
    controller for the goal less the bias removes a lasting error. It cannot wind up, since the miss is counted from
    what the controller believed that it could do, and not from what it was asked.
    """

    def __init__(self) -> None:
        self.bias_kw = 0.0
        self.noise_kw = 0.0
        """The standard deviation of the miss in 1-minute means. It goes by the median, so a step does not count."""
        self._intended_kw: Floats | None = None
        self._second = 0
        self._minute_kw: list[float] = []
        self._minutes_kw: deque[float] = deque(maxlen=_MINUTES_KEPT)

    def intend(self, power_kw: float, beliefs: Beliefs) -> None:
        """Note what the fleet is meant to draw from the coming second on."""
        second = round(beliefs.now_s)
        if self._intended_kw is None:
            self._intended_kw = np.full(_HISTORY_S, power_kw)
        for passed in range(self._second + 1, second):
            self._intended_kw[passed % _HISTORY_S] = self._intended_kw[self._second % _HISTORY_S]
        self._intended_kw[second % _HISTORY_S], self._second = power_kw, second

    def shown_kw(self, beliefs: Beliefs) -> float | None:
        """Return what the meters would add up to now if the fleet had done as intended."""
        if self._intended_kw is None:
            return None
        ago_s = np.minimum(beliefs.reports.typical_ages_s() + (beliefs.delays.mean_s + 1), _HISTORY_S - 2)
        seconds = np.minimum((beliefs.now_s + 0.5 - ago_s).astype(int), self._second)
        return float(self._intended_kw[seconds % _HISTORY_S].sum()) / len(seconds)

    def follow(self, miss_kw: float, step_s: float, beliefs: Beliefs, shortest_memory_s: float = 0.0) -> None:
        """The bias holds while a large change is on its way, since nobody knows just when that will show."""
        link = beliefs.link
        seen_after_s = min(2 * round(link.report_s + link.delay_s), _HISTORY_S - 2)
        if self._intended_kw is not None:
            recent_kw = self._intended_kw.take(np.arange(self._second - seen_after_s, self._second + 1), mode="wrap")
            if np.ptp(recent_kw) > _LARGE_SHARE * np.abs(recent_kw).max():
                return
        memory_s = max(2 * (link.report_s + link.delay_s), shortest_memory_s, _SHORTEST_MEMORY_S)
        self.bias_kw += (miss_kw - self.bias_kw) * step_s / memory_s

    def note_noise(self, miss_kw: float) -> None:
        """Once a second."""
        self._minute_kw.append(miss_kw)
        if len(self._minute_kw) == 60:
            self._minutes_kw.append(abs(statistics.fmean(self._minute_kw)))
            self._minute_kw.clear()
            self.noise_kw = _MEDIAN_TO_SIGMA * statistics.median_low(self._minutes_kw)
