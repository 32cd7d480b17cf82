"""Counts each device's commands over the last hour."""

import numpy as np

from bspcore.arrays import Bools, Ints
from bspcore.times import HOUR_S


class CommandBudget:
    """Tells which devices have had `per_hour` commands within the last hour. A command is a change of setting.

    It keeps the times of each device's last `per_hour` commands in a ring. The budget is spent until the oldest of them
    is an hour old. Controllers choose such a device last. It is no hard limit, since delivery and comfort come first.
    """

    def __init__(self, count: int, per_hour: int) -> None:
        self._sent_s = np.full((count, per_hour), -np.inf, np.float32)
        self._oldest = np.zeros(count, np.int8)
        """For each device, the place in its ring that is overwritten next."""
        self._spent_until_s = np.full(count, -np.inf)

    def note(self, devices: Ints, now_s: float) -> None:
        """Count one command for each of these devices."""
        self._sent_s[devices, self._oldest[devices]] = now_s
        self._oldest[devices] = (self._oldest[devices] + 1) % self._sent_s.shape[1]
        self._spent_until_s[devices] = self._sent_s[devices, self._oldest[devices]] + HOUR_S

    def is_spent(self, now_s: float) -> Bools:
        return self._spent_until_s > now_s
