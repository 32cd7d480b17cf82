"""Polls one device, and tells from its answers whether it is slow."""

import math
import statistics
from collections import deque

from bspcore.part import Effects
from bspcore.times import is_recent
from hil.drivers.base import Driver

REPLY_TIMEOUT_S = 6.0
_POLLS_BEFORE_SLOW = 2.5
"""An answer may take this many polling periods, since one or two lost messages are no delay."""
_GIVE_UP_S = 30.0
_QUIET_S = 3.0
_ANSWERS_KEPT = 3
_PROMPT_S = 2.0
_FIRST_ANSWERS = 3
_PROMPT_AT_FIRST = 2
_PROMPT_LATER = 10


class Poller:
    """Sends one device its polls, and times the answers.

    An answer does not say which poll it is to, so a steady stream of late answers looks prompt. Only the beginning of
    the stream shows the delay. Hence there are two modes:

        mode       polls                                                  ends with an answer that took
        periodic   once in each period                                    longer than a period
        single     once the device has been quiet for a period and 3 s,   a period or less
                   or 30 s after a poll that got no answer

    Some makes have devices that only report by themselves, which then looks like a late answer. Such a device is taken
    to answer polls once two of its first three messages in a row, or any ten in a row, have come within 2 s of one.

    `phase` shifts the periodic polls by that share of a period, so that a bank's plugs are not all polled at once.
    """

    def __init__(self, driver: Driver, phase: float) -> None:
        self.is_slow = False
        """Whether the last answer that was timed came too late for the device to be counted on."""
        self.is_answered = not driver.may_ignore_polls
        """Whether the device is known to answer polls."""
        self._timed = self._prompt_in_a_row = 0
        self._driver = driver
        self._phase = phase
        self._slow_after_s = max(REPLY_TIMEOUT_S, _POLLS_BEFORE_SLOW * driver.poll_every_s)
        self._polls_singly = False
        self._round_trips_s: deque[float] = deque(maxlen=_ANSWERS_KEPT)
        self._last_period = math.nan
        self._asked_s: float | None = None
        """When the poll that is being timed was sent, until it is answered."""

    @property
    def answer_s(self) -> float:
        """The median of the last few round trips, so that one lost message does not count."""
        return statistics.median_low(self._round_trips_s) if self._round_trips_s else 0.0

    def tick(self, now_s: float) -> Effects:
        driver = self._driver
        # If the clock has been set back to before the poll, no answer would ever seem to follow it.
        if self._asked_s is not None and (driver.heard_s >= self._asked_s or now_s < self._asked_s):
            round_trip_s = driver.heard_s - self._asked_s
            self._asked_s = None
            self._note_answer(round_trip_s)

        if not self._polls_singly:
            period = (now_s / driver.poll_every_s + self._phase) // 1
            is_due = period != self._last_period
            self._last_period = period
        elif self._asked_s is None:
            is_due = not is_recent(driver.heard_s, now_s, driver.poll_every_s + _QUIET_S)
        else:
            is_due = not is_recent(self._asked_s, now_s, _GIVE_UP_S)

        if is_due:
            if self._polls_singly or self._asked_s is None:
                self._asked_s = now_s
            yield from driver.poll(now_s)

    def _note_answer(self, round_trip_s: float) -> None:
        self._timed += 1
        self._prompt_in_a_row = self._prompt_in_a_row + 1 if round_trip_s <= _PROMPT_S else 0
        needed = _PROMPT_AT_FIRST if self._timed <= _FIRST_ANSWERS else _PROMPT_LATER
        self.is_answered |= self._prompt_in_a_row >= needed
        if self.is_answered:
            self.is_slow = round_trip_s > self._slow_after_s
            self._polls_singly = round_trip_s > self._driver.poll_every_s
            self._round_trips_s.append(min(max(round_trip_s, 0), self._slow_after_s))
