"""The tuning loop: moves a lasting error to the settled aggregators that have the most room."""

from collections.abc import Mapping, Sequence

import numpy as np

from bspcore.services import direction_of
from coordinator.members import Member
from coordinator.supply import headroom_of

_PERIODS_S = (60, 180, 300)
"""Whole minutes that divide a planning interval."""
_TOLERANCE_SHARE = 0.005


def tuning_period_s(members: Sequence[Member]) -> int:
    """Long enough for every aggregator that is fast enough to take part to settle."""
    settling_s = [member.outlook.settling_s for member in members if member.outlook.settling_s <= _PERIODS_S[-1]]
    return next(period_s for period_s in _PERIODS_S if period_s >= max(settling_s, default=_PERIODS_S[-1]))


def _lasting(errors_kw: list[float]) -> float:
    """Return the part of an error that was there in each third of the period. The rest is the trim's."""
    means_kw = [float(third.mean()) for third in np.array_split(errors_kw, 3)]
    return min(means_kw, key=abs) if min(means_kw) * max(means_kw) > 0 else 0.0


class Tuner:
    def __init__(self) -> None:
        self.corrections_kw: dict[str, float] = {}
        self._missing_kw: list[float] = []
        self._slot: float | None = None

    def reset(self) -> None:
        """A new plan starts from what the aggregators report now, which takes in past errors."""
        self.corrections_kw = {}
        self._missing_kw.clear()

    def observe(
        self, missing_kw: float, members: Sequence[Member], planned_kw: Mapping[str, float], now_s: float
    ) -> None:
        """`missing_kw` is how much more the fleets would have to draw if the trim did nothing."""
        self._missing_kw.append(missing_kw)
        period_s = tuning_period_s(members)
        slot = now_s // period_s
        if slot != self._slot:
            if len(self._missing_kw) >= period_s / 2:
                self._move(_lasting(self._missing_kw), members, planned_kw, now_s)
            self._missing_kw.clear()
        self._slot = slot

    def _move(
        self, missing_kw: float, members: Sequence[Member], planned_kw: Mapping[str, float], now_s: float
    ) -> None:
        if abs(missing_kw) <= _TOLERANCE_SHARE * sum(abs(member.report.power_kw) for member in members):
            return
        direction = direction_of(missing_kw)
        sign, left_kw = direction.value, abs(missing_kw)
        # Corrections the other way go first, so that two aggregators never pull against each other.
        takers = [(name, -sign * kw) for name, kw in self.corrections_kw.items() if sign * kw < 0]
        rooms_kw = {
            member.name: headroom_of(member, direction).sustained_kw[member.interval(now_s)]
            - sign * planned_kw[member.name]
            - max(sign * self.corrections_kw.get(member.name, 0.0), 0)
            for member in members
            if member.report.settled and member.outlook.settling_s <= _PERIODS_S[-1]
        }
        for name, room_kw in takers + sorted(rooms_kw.items(), key=lambda taker: -taker[1]):
            moved_kw = min(max(room_kw, 0), left_kw)
            self.corrections_kw[name] = self.corrections_kw.get(name, 0.0) + sign * moved_kw
            left_kw -= moved_kw
