"""Compares a fleet's meters with what its controller intended at the moments when they were read."""

import statistics
from collections import deque

import numpy as np

from bspcore.arrays import Floats
from sea.beliefs.beliefs import Beliefs

_HISTORY_S = 2048
_LONGEST_LOOK_BACK_S = _HISTORY_S - 2
_SHORTEST_MEMORY_S = 20.0
_LARGE_CHANGE_SHARE = 0.2
_MINUTES_KEPT = 30
_MEDIAN_TO_SIGMA = 1.4826
"""The standard deviation of a normal variable with a mean of 0, over the median of its absolute value."""


class MeterResidual:
    """The lasting part (`bias_kw`) and the random part (`noise_kw`) of metered power less expected power.

    Over a slow link the meters show the past. Comparing them with the present goal would find an error in every change
    that is still on its way, and correcting that would oscillate. So this keeps what the controller intended in each
    second, and `expected_kw` looks up what the readings should show, given their ages.

    The aggregator asks the controller for the dispatched power less the bias, which removes a lasting error. The bias
    cannot wind up, since the residual is counted from what the controller believed that it could do, and not from what
    it was asked.
    """

    def __init__(self) -> None:
        self.bias_kw = 0.0
        """How much more the meters lastingly show than the controller believes."""
        self.noise_kw = 0.0
        """The standard deviation of the 1-minute means of the error that `note_error` is given."""
        self._intended_kw: Floats | None = None
        """A ring with one element for each second of the clock of `Beliefs`."""
        self._last_second = 0
        self._this_minute_kw: list[float] = []
        self._minute_errors_kw: deque[float] = deque(maxlen=_MINUTES_KEPT)

    def note_intended(self, power_kw: float, beliefs: Beliefs) -> None:
        """Record what the fleet is meant to draw from the coming second on. The first call fills in the past too."""
        second = round(beliefs.now_s)
        if self._intended_kw is None:
            self._intended_kw = np.full(_HISTORY_S, power_kw)
        for skipped in range(self._last_second + 1, second):
            self._intended_kw[skipped % _HISTORY_S] = self._intended_kw[self._last_second % _HISTORY_S]
        self._intended_kw[second % _HISTORY_S] = power_kw
        self._last_second = second

    def expected_kw(self, beliefs: Beliefs) -> float | None:
        """Return what the readings would add up to now if the fleet had done as intended, or None if nothing was.

            expected = mean over a sample of the heard devices of intended(now - age - mean delay - 1 s)

        The last second is there because what is decided on one batch can first show in the next.
        """
        if self._intended_kw is None:
            return None
        ago_s = np.minimum(beliefs.reports.typical_ages_s() + (beliefs.delays.mean_s + 1), _LONGEST_LOOK_BACK_S)
        nearest_seconds = (beliefs.now_s + 0.5 - ago_s).astype(int)
        seconds = np.minimum(nearest_seconds, self._last_second)
        return float(self._intended_kw[seconds % _HISTORY_S].sum()) / len(seconds)

    def update_bias(self, residual_kw: float, step_s: float, beliefs: Beliefs, shortest_memory_s: float = 0.0) -> None:
        """Move the bias towards the residual, with a first-order lag.

            bias += (residual - bias) step / max(2 T, `shortest_memory_s`, 20 s)

        T is the time that a command takes to be seen: the link's reporting period plus its delay. The bias stands still
        if the intended power has varied by over a fifth of its peak within the last 2 T, since nobody knows just when
        so large a change will show.
        """
        seen_after_s = beliefs.link.report_s + beliefs.link.delay_s
        if self._intended_kw is not None:
            window_s = min(2 * round(seen_after_s), _LONGEST_LOOK_BACK_S)
            seconds = np.arange(self._last_second - window_s, self._last_second + 1)
            recent_kw = self._intended_kw.take(seconds, mode="wrap")
            if np.ptp(recent_kw) > _LARGE_CHANGE_SHARE * np.abs(recent_kw).max():
                return
        memory_s = max(2 * seen_after_s, shortest_memory_s, _SHORTEST_MEMORY_S)
        self.bias_kw += (residual_kw - self.bias_kw) * step_s / memory_s

    def note_error(self, error_kw: float) -> None:
        """Take one second's error, and renew `noise_kw` after every 60.

        The noise is 1.4826 times the median of the last 30 absolute 1-minute means. A median is used so that the few
        minutes after a step do not count.
        """
        self._this_minute_kw.append(error_kw)
        if len(self._this_minute_kw) == 60:
            self._minute_errors_kw.append(abs(statistics.fmean(self._this_minute_kw)))
            self._this_minute_kw.clear()
            self.noise_kw = _MEDIAN_TO_SIGMA * statistics.median_low(self._minute_errors_kw)
