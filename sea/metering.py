"""How well a fleet's energy is known from readings that are far apart."""

import numpy as np

from bspcore.arrays import Floats
from sea.beliefs.reports import ReportTimes

_ONE_SWITCH_FACTOR = 1 / 12
_UNRELATED_FACTOR = 1 / 2
_SHORTEST_CYCLE_S = 120.0
_GUESS_LASTS_S = 300.0


class MeterVariance:
    """Estimates the error of metering a fleet's energy by holding each reading until the next.

    If two readings of a device differ by dP (kW), with T (s) unseen between them, its energy has the variance

        f (dP T)^2

    For a short T, the device switched once at a moment that nobody knows, and f is 1/12. Once T spans two of the
    shortest cycles, the readings are unrelated and f is 1/2. In between, f rises in a straight line.

    The power of a silent device is a guess, which may be off by as much as the devices differ, for minutes on end. So
    in each second, each silent device adds the variance of the devices' powers times 300 s.
    """

    def __init__(self) -> None:
        self._last_kw: Floats | None = None

    def observe(self, power_kw: Floats, reports: ReportTimes) -> float:
        """Return what this batch adds to the variance of the fleet's energy, in (kW s)^2."""
        last_kw = self._last_kw
        self._last_kw = power_kw
        if last_kw is None or reports.all_are_new or len(last_kw) != len(power_kw):
            return 0.0
        change_kw = power_kw - last_kw
        unseen_s = reports.period_s - 1
        rise = (_UNRELATED_FACTOR - _ONE_SWITCH_FACTOR) * unseen_s / (2 * _SHORTEST_CYCLE_S)
        factor = min(_ONE_SWITCH_FACTOR + rise, _UNRELATED_FACTOR)
        variance = factor * unseen_s**2 * float(np.dot(change_kw, change_kw))
        if reports.has_silent:
            variance += np.count_nonzero(reports.is_silent) * float(power_kw.var()) * _GUESS_LASTS_S
        return float(variance)
