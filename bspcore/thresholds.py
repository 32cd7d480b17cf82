"""Frequency thresholds, and which loads they hold at any moment.

The same logic runs in a load that acts alone and in an aggregator that dispatches centrally.
"""

import numpy as np

from bspcore.arrays import Floats, Ints
from bspcore.messages import Columns
from bspcore.services import NOMINAL_HZ, NORMAL_BAND_HZ

HYSTERESIS_HZ = 0.005
"""A load trips half of this past its threshold, and lets go half of it before."""
NEVER_HZ = 10.0
NO_THRESHOLDS = {"shed_at_hz": NEVER_HZ, "boost_at_hz": NEVER_HZ, "ease_after_s": 0.0, "release_after_s": 0.0}
COLUMNS = tuple(NO_THRESHOLDS)
"""How far below and above nominal a load trips. Then how long it stays so, once the frequency is back past its
threshold: while still outside the normal band, and inside it."""

SHED, FREE, BOOST = -1, 0, 1
_PAUSE_HZ = 0.2
_ROUNDING_HZ = 1e-6
_LONGEST_STEP_S = 2.0


class Trips:
    def __init__(self, count: int) -> None:
        self.held: Ints = np.zeros(count, np.int8)
        """SHED, FREE or BOOST for each load."""
        self._calm_s: Floats = np.zeros(count, np.float32)
        self._thresholds: Columns | None = None
        self._nearest_hz = (-NEVER_HZ, NEVER_HZ)
        self._any_held = self._second_dip = False
        self._was_normal = True
        self._time_s = 0.0

    def set_thresholds(self, thresholds: Columns | None) -> None:
        """None lets every load go at once."""
        if thresholds is self._thresholds:
            return
        self._thresholds = thresholds
        if thresholds is None:
            self.held, self._any_held = np.zeros_like(self.held), False
        else:
            self._nearest_hz = (-float(thresholds["shed_at_hz"].min()), float(thresholds["boost_at_hz"].min()))

    def update(self, hz: float, now_s: float) -> bool:
        """Return whether any load has been tripped or let go."""
        step_s, self._time_s = min(max(now_s - self._time_s, 0), _LONGEST_STEP_S), now_s
        deviation_hz = hz - NOMINAL_HZ
        timers_run = self._note_band(abs(deviation_hz))
        thresholds = self._thresholds
        if thresholds is None or (not self._any_held and self._nearest_hz[0] < deviation_hz < self._nearest_hz[1]):
            return False
        side = SHED if deviation_hz < 0 else BOOST
        reached_hz = thresholds["shed_at_hz" if side == SHED else "boost_at_hz"]
        same_side = self.held == side
        slack_hz = HYSTERESIS_HZ / 2 - _ROUNDING_HZ
        crossed = (reached_hz <= abs(deviation_hz) - slack_hz) | (
            same_side & (reached_hz < abs(deviation_hz) + slack_hz)
        )
        self._calm_s = (self._calm_s + step_s * timers_run) * ~crossed
        waits = self._calm_s < thresholds["release_after_s" if self._was_normal else "ease_after_s"]
        held = np.where(crossed, np.int8(side), self.held * waits)
        changed = not np.array_equal(held, self.held)
        self.held, self._any_held = held, bool(held.any())
        return changed

    def _note_band(self, distance_hz: float) -> bool:
        """Waiting starts anew at the edge of the normal band. Return False while a second dip pauses it."""
        is_normal = distance_hz <= NORMAL_BAND_HZ + _ROUNDING_HZ
        if is_normal != self._was_normal:
            self._second_dip = not is_normal and bool((self._calm_s * self.held).any())
            self._calm_s = np.zeros_like(self._calm_s)
            self._was_normal = is_normal
        return not (self._second_dip and distance_hz >= _PAUSE_HZ - _ROUNDING_HZ)
