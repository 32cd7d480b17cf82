"""Judges by the meter whether a charger keeps to its limits, since some accept a profile and carry on as before."""

import math

from hil.chargers.connector import Connector

SETTLING_S = 6.0
"""A car has 5 s to follow a lower limit."""
_PATIENCE_S = 15.0
_TRY_AGAIN_S = 600.0
_TOLERATED_RATIO = 1.1
_TOLERATED_EXCESS_KW = 0.3
_TRIES = 2
"""One for each kind of profile."""


def tolerated_kw(limit_kw: float) -> float:
    """Return the most that a meter may show under a limit. The mains may be a tenth above 230 V."""
    return _TOLERATED_RATIO * limit_kw + _TOLERATED_EXCESS_KW


class Obedience:
    """One charger's record.

        its meter shows                                       then
        it within a limit that is well below its rating       it is proven, and its failures are forgotten
        it over a limit that has stood for 6 s                it is no longer proven
        it over a limit that has stood for 15 s               that is a failure, and its driver tries another form

    After two failures it is given up, and each form gets ten minutes. Only stopping at a limit of 0 proves it then,
    since a car that is nearly full draws little under any limit.
    """

    def __init__(self) -> None:
        self.is_proven = False
        self.failures = 0
        self.failed_s = -math.inf
        self.exceeded_s = -math.inf
        """When its meter last showed it over a limit."""
        self.times_given_up = 0

    @property
    def is_given_up(self) -> bool:
        return self.failures >= _TRIES

    def judge(self, connector: Connector, now_s: float) -> None:
        if connector.session is None:
            return
        has_kept = has_exceeded = False
        for since_s, ceiling_kw in connector.limits.ceilings():
            from_s = max(since_s, connector.session_known_s, self.failed_s)
            most_kw = tolerated_kw(ceiling_kw)
            overdue = connector.meter.range_since(from_s + (_TRY_AGAIN_S if self.is_given_up else _PATIENCE_S))
            if overdue and overdue.least_kw > most_kw:
                self._fail(now_s)
                return
            if settled := connector.meter.range_since(from_s + SETTLING_S):
                is_a_test = ceiling_kw == 0 if self.is_given_up else most_kw < connector.rated_kw
                has_kept |= is_a_test and settled.most_kw <= most_kw and not connector.is_stopped_by_car
                has_exceeded |= settled.least_kw > most_kw
        if has_exceeded:
            self.exceeded_s = now_s
            self.is_proven = False
        elif has_kept:
            self.is_proven = True
            self.failures = 0

    def _fail(self, now_s: float) -> None:
        if self.failures == _TRIES - 1:
            self.times_given_up += 1
        self.is_proven = False
        self.failures = min(self.failures + 1, _TRIES)
        self.failed_s = self.exceeded_s = now_s
