"""How well a fleet's energy is known from readings that are far apart."""

import numpy as np

from bspcore.arrays import Floats
from sea.beliefs.reports import ReportTimes

_SHORTEST_CYCLE_S = 120.0
_GUESS_LASTS_S = 300.0


class MeterVariance:
    """Between two readings T apart that differ by dP, a device switched at a moment that nobody knows.

    Holding the first reading then misses its energy with a variance of (dP T)^2 / 12. Once T spans whole cycles, the
    two readings are unrelated and the variance is (dP T)^2 / 2. In between, the factor rises in a straight line.

    The power of a silent device is a guess, which may be off by as much as the devices differ, for minutes on end.
    """

    def __init__(self) -> None:
        self._last_kw: Floats | None = None

    def observe(self, power_kw: Floats, reports: ReportTimes) -> float:
        """Return what this batch adds to the variance of the fleet's energy, in (kW s)^2."""
        last_kw, self._last_kw = self._last_kw, power_kw
        if last_kw is None or reports.all_are_new or len(last_kw) != len(power_kw):
            return 0.0
        change_kw = power_kw - last_kw
        unseen_s = reports.period_s - 1
        factor = min(1 / 12 + (1 / 2 - 1 / 12) * unseen_s / (2 * _SHORTEST_CYCLE_S), 1 / 2)
        variance = factor * unseen_s**2 * float(np.dot(change_kw, change_kw))
        if reports.has_silent:
            variance += np.count_nonzero(reports.is_silent) * float(power_kw.var()) * _GUESS_LASTS_S
        return float(variance)
