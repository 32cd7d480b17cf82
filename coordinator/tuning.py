"""The tuning loop: every few minutes, it moves a lasting error to the settled aggregators with the most headroom.

The trim covers an error at once, but with the fastest aggregator, whose headroom is then no longer free. Tuning gives
the part that lasts to whoever has the most sustained headroom left, which may be that same aggregator, as a correction
on top of the plan.

This is the tuning phase of Diaz-Londono et al. (2022), Algorithm 1: lines 1 to 3 choose the period, and lines 10 to 17
move the error. We depart from it in four ways. Line 12 drops the error's sign and line 15 overwrites one correction
with the next, whereas ours keep their sign and add up. Our error is the portfolio's, not each aggregator's. Only what
lasted the whole period counts. And what the first aggregator has no headroom for goes to the next.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from bspcore.services import direction_of
from coordinator.members import Member

_PERIODS_S = (60, 180, 300)
"""Whole minutes that divide a planning interval."""
_SLOWEST_SETTLING_S = _PERIODS_S[-1]
"""An aggregator that takes longer to settle has no part in tuning."""
_TOLERANCE_SHARE = 0.005
"""An error within this share of the portfolio's power is left alone. It stands for the paper's tolerance D."""


def tuning_period_s(members: Sequence[Member]) -> int:
    """Return the shortest period within which all aggregators that take part settle, or the longest if none does."""
    settling_s = [member.outlook.settling_s for member in members if member.outlook.settling_s <= _SLOWEST_SETTLING_S]
    slowest_s = max(settling_s, default=_SLOWEST_SETTLING_S)
    return next(period_s for period_s in _PERIODS_S if period_s >= slowest_s)


class Tuner:
    """Gathers the portfolio's error each second, and updates the corrections at the end of each tuning period.

    Periods begin at multiples of their length on the clock. One with errors for under half of its seconds is skipped.
    """

    def __init__(self) -> None:
        self.corrections_kw: dict[str, float] = {}
        """What each aggregator is to draw on top of the plan."""
        self._missing_kw: list[float] = []
        self._period_number: float | None = None

    def reset(self) -> None:
        """Drop the corrections, as a new plan does. An error that persists goes back to the trim until it is tuned."""
        self.corrections_kw = {}
        self._missing_kw.clear()

    def observe(
        self, missing_kw: float, members: Sequence[Member], planned_kw: Mapping[str, float], now_s: float
    ) -> None:
        """Take one second's error, which is how much more the fleets would have to draw if the trim did nothing."""
        self._missing_kw.append(missing_kw)
        period_s = tuning_period_s(members)
        period_number = now_s // period_s
        if period_number != self._period_number:
            if len(self._missing_kw) >= period_s / 2:
                self._correct(_lasting_kw(self._missing_kw), members, planned_kw, now_s)
            self._missing_kw.clear()
        self._period_number = period_number

    def _correct(
        self, missing_kw: float, members: Sequence[Member], planned_kw: Mapping[str, float], now_s: float
    ) -> None:
        """Add a lasting error to the corrections, unless it is within the tolerance.

        Corrections the other way are undone first, so that two aggregators never pull against each other. The rest goes
        to those that take part and report that they have settled. The one with the most free headroom is filled first:

            free = sustained headroom - planned power - its correction if positive     kW, in the error's direction

        What nobody has the headroom for stays with the trim.
        """
        if abs(missing_kw) <= _TOLERANCE_SHARE * sum(abs(member.report.power_kw) for member in members):
            return
        direction = direction_of(missing_kw)
        sign = direction.value
        opposite = [(name, -sign * kw) for name, kw in self.corrections_kw.items() if sign * kw < 0]
        free_kw = {}
        for member in members:
            if member.report.settled and member.outlook.settling_s <= _SLOWEST_SETTLING_S:
                sustained_kw = member.headroom(direction).sustained_kw[member.interval(now_s)]
                corrected_kw = max(sign * self.corrections_kw.get(member.name, 0.0), 0)
                free_kw[member.name] = sustained_kw - sign * planned_kw[member.name] - corrected_kw
        most_free_first = sorted(free_kw.items(), key=lambda item: -item[1])

        left_kw = abs(missing_kw)
        for name, limit_kw in opposite + most_free_first:
            moved_kw = min(max(limit_kw, 0), left_kw)
            self.corrections_kw[name] = self.corrections_kw.get(name, 0.0) + sign * moved_kw
            left_kw -= moved_kw


def _lasting_kw(errors_kw: list[float]) -> float:
    """Return the part of an error that was there in each third of the period. The rest is the trim's.

    It is the smallest in size of the three means if they all have the same sign, and otherwise 0.
    """
    means_kw = [float(third.mean()) for third in np.array_split(errors_kw, 3)]
    has_one_sign = min(means_kw) * max(means_kw) > 0
    return min(means_kw, key=abs) if has_one_sign else 0.0
