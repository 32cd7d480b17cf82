"""Frequency thresholds, and which loads they have tripped at any moment.

Each load has a threshold of its own, and sheds or boosts while the frequency is past it (Kilkki 2018, section 2.1.2 and
figure 2.2). The hysteresis and the timers for release are ours. The same logic runs in a load that acts alone and in an
aggregator that dispatches centrally.
"""

import numpy as np

from bspcore.arrays import Floats, Ints
from bspcore.messages import Columns
from bspcore.services import NOMINAL_HZ, NORMAL_BAND_HZ

HYSTERESIS_HZ = 0.005
"""A load trips half of this past its threshold, and resets half of it short of the threshold."""
NEVER_HZ = 10.0
"""A threshold that the frequency never reaches."""
NO_THRESHOLDS = {"shed_at_hz": NEVER_HZ, "boost_at_hz": NEVER_HZ, "ease_after_s": 0.0, "release_after_s": 0.0}
COLUMNS = tuple(NO_THRESHOLDS)
"""The columns of a command that carries thresholds.

A load trips `shed_at_hz` below nominal and `boost_at_hz` above it. Once the frequency is back past its threshold, it
stays tripped for `ease_after_s` while the frequency is outside the normal band, and for `release_after_s` inside it.
"""

SHED, FREE, BOOST = -1, 0, 1
"""A load is to be off, is left to its own control, or is to be on."""
_PAUSE_HZ = 0.2
"""In a second dip, the timers stand still while the frequency is at least this far from nominal."""
_ROUNDING_HZ = 1e-6
_LONGEST_STEP_S = 2.0
"""The most that one sample adds to the timers, so that a jump of the clock releases nothing."""


class Trips:
    """Tracks which loads of a fleet their frequency thresholds have tripped.

        state     `tripped`       lasts until
        free      FREE            the frequency passes one of the load's thresholds
        tripped   SHED or BOOST   the frequency is back past that threshold
        waiting   as before       the load's timer has run out (free), or a threshold is passed again (tripped)

    All timers start anew whenever the frequency enters or leaves the normal band. If it leaves the band while a load
    is waiting, that is a second dip, whose deep part pauses the timers.
    """

    def __init__(self, count: int) -> None:
        self.tripped: Ints = np.zeros(count, np.int8)
        """SHED, FREE or BOOST for each load."""
        self._waited_s: Floats = np.zeros(count, np.float32)
        """Each load's timer."""
        self._thresholds: Columns | None = None
        self._first_shed_hz = -NEVER_HZ
        self._first_boost_hz = NEVER_HZ
        """Between these two deviations no load trips, which spares a pass over the fleet."""
        self._any_tripped = self._second_dip = False
        self._was_normal = True
        self._time_s = 0.0

    def set_thresholds(self, thresholds: Columns | None) -> None:
        """Put new thresholds in force from the next sample on. None frees every load at once."""
        if thresholds is self._thresholds:
            return
        self._thresholds = thresholds
        if thresholds is None:
            self.tripped = np.zeros_like(self.tripped)
            self._any_tripped = False
        else:
            self._first_shed_hz = -float(thresholds["shed_at_hz"].min())
            self._first_boost_hz = float(thresholds["boost_at_hz"].min())

    def update(self, hz: float, now_s: float) -> bool:
        """Take a sample of the frequency, and return whether any load has been tripped or freed."""
        step_s = min(max(now_s - self._time_s, 0), _LONGEST_STEP_S)
        self._time_s = now_s
        deviation_hz = hz - NOMINAL_HZ
        distance_hz = abs(deviation_hz)
        timers_run = self._note_band(distance_hz)
        thresholds = self._thresholds
        if thresholds is None:
            return False
        if not self._any_tripped and self._first_shed_hz < deviation_hz < self._first_boost_hz:
            return False
        side = SHED if deviation_hz < 0 else BOOST
        threshold_hz = thresholds["shed_at_hz" if side == SHED else "boost_at_hz"]
        margin_hz = HYSTERESIS_HZ / 2 - _ROUNDING_HZ
        trips = threshold_hz <= distance_hz - margin_hz
        stays_tripped = (self.tripped == side) & (threshold_hz < distance_hz + margin_hz)
        crossed = trips | stays_tripped
        if not timers_run:
            step_s = 0.0
        self._waited_s = (self._waited_s + step_s) * ~crossed  # A crossed threshold keeps its timer at 0.
        waits = self._waited_s < thresholds["release_after_s" if self._was_normal else "ease_after_s"]
        tripped = np.where(crossed, np.int8(side), self.tripped * waits)  # FREE is 0.
        changed = not np.array_equal(tripped, self.tripped)
        self.tripped = tripped
        self._any_tripped = bool(tripped.any())
        return changed

    def _note_band(self, distance_hz: float) -> bool:
        """Start the timers anew at the edge of the normal band. Return False while a second dip pauses them."""
        is_normal = distance_hz <= NORMAL_BAND_HZ + _ROUNDING_HZ
        if is_normal != self._was_normal:
            self._second_dip = not is_normal and bool((self._waited_s * self.tripped).any())
            self._waited_s = np.zeros_like(self._waited_s)
            self._was_normal = is_normal
        return not (self._second_dip and distance_hz >= _PAUSE_HZ - _ROUNDING_HZ)
