"""Polls one device, and tells from its answers whether it is slow."""

import math
import statistics
from collections import deque

from bspcore.part import Effects
from bspcore.times import is_recent
from hil.drivers.base import Driver

REPLY_TIMEOUT_S = 6.0
_GIVE_UP_S = 30.0
_QUIET_S = 3.0
_ANSWERS_KEPT = 3


class Poller:
    """Answers name no question, so a steady stream of late ones looks prompt. Only its beginning shows the delay.

    After an answer that came later than the next poll, the stream is left to dry up, and single polls are timed until
    one comes back before that.
    """

    def __init__(self, driver: Driver, phase: float) -> None:
        self.is_slow = self._polls_singly = False
        self._driver = driver
        self._answers_s: deque[float] = deque(maxlen=_ANSWERS_KEPT)
        self._phase = phase
        self._slot = math.nan
        self._unanswered_s: float | None = None
        # One or two lost messages are no delay.
        self._patience_s = max(REPLY_TIMEOUT_S, 2.5 * driver.poll_every_s)

    @property
    def answer_s(self) -> float:
        """The median of the last few round trips, so that one lost message does not count."""
        return statistics.median_low(self._answers_s) if self._answers_s else 0.0

    def tick(self, now_s: float) -> Effects:
        driver, asked_s = self._driver, self._unanswered_s
        if asked_s is not None and (driver.heard_s >= asked_s or now_s < asked_s):
            self.is_slow, self._unanswered_s = driver.heard_s - asked_s > self._patience_s, None
            self._answers_s.append(min(max(driver.heard_s - asked_s, 0), self._patience_s))
            self._polls_singly = driver.heard_s - asked_s > driver.poll_every_s
        if not self._polls_singly:
            slot = (now_s / driver.poll_every_s + self._phase) // 1
            is_due, self._slot = slot != self._slot, slot
        elif self._unanswered_s is None:
            is_due = not is_recent(driver.heard_s, now_s, driver.poll_every_s + _QUIET_S)
        else:
            is_due = not is_recent(self._unanswered_s, now_s, _GIVE_UP_S)
        if is_due:
            if self._polls_singly or self._unanswered_s is None:
                self._unanswered_s = now_s
            yield from driver.poll(now_s)
