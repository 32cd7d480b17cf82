"""The local controller of on/off loads. It needs no network, and knows nothing of what its relays switch."""

import numpy as np

from bspcore.arrays import Bools, Floats, Ints
from bspcore.messages import Columns
from bspcore.thresholds import BOOST, FREE, SHED, Trips
from loads.population import Breaches

CLOCK_SET_BACK_S = 1
"""A time this far before the last one means that the clock was set back, which must not prolong a dwell."""


class Relays:
    """Decides which of a fleet's on/off loads run. Each rule overrules those below it:

    1. A load stays on for `min_on_s` and off for `min_off_s`, its dwell times.
    2. It keeps within its comfort limits, and is off for no longer than `max_off_s`.
    3. It is shed or boosted while its frequency threshold is tripped.
    4. It follows the aggregator's order.
    5. It runs when its own control, such as a thermostat, calls for that.
    """

    def __init__(
        self, on: Bools, min_on_s: Floats | float, min_off_s: Floats | float, max_off_s: Floats | None = None
    ) -> None:
        self.on = on
        self.overrules = Breaches()
        """The times that comfort or max_off_s went against a command or a threshold."""
        self._trips = Trips(len(on))
        self._min_on_s = np.broadcast_to(min_on_s, len(on))
        self._min_off_s = np.broadcast_to(min_off_s, len(on))
        self._free_from_s = np.zeros(len(on))
        """When each load's dwell time ends."""
        self._max_off_s = max_off_s
        self._time_s = 0.0

    @property
    def tripped(self) -> Ints:
        """What the frequency thresholds ask of each load: SHED, FREE or BOOST."""
        return self._trips.tripped

    def set_thresholds(self, thresholds: Columns | None) -> None:
        self._trips.set_thresholds(thresholds)

    def sense(self, hz: float, now_s: float) -> bool:
        """Take a sample of the frequency, and return whether any threshold has tripped or reset."""
        return self._trips.update(hz, now_s)

    def are_free(self, at_s: float) -> Bools:
        """Return which loads are past their dwell time by then."""
        return self._free_from_s <= at_s

    def note_switch(self, load: int, *, on: bool, at_s: float) -> None:
        """Record that something else switched this load. Its dwell time runs from then."""
        self.on = self.on.copy()
        self.on[load] = on
        dwell_s = self._min_on_s if on else self._min_off_s
        self._free_from_s[load] = at_s + dwell_s[load]

    def switch(self, wants_on: Bools, order: Ints | None, must_run: Bools, must_rest: Bools, now_s: float) -> None:
        """Apply the rules, and switch the loads that may switch.

        `order` is SHED, FREE or BOOST for each load, and `must_run` and `must_rest` are its comfort limits. `on`
        becomes a new array if any load switches, so a caller can tell that by identity.
        """
        if now_s < self._time_s - CLOCK_SET_BACK_S:
            self._free_from_s += now_s - self._time_s
        self._time_s = now_s
        if self._max_off_s is not None:
            off_since_s = self._free_from_s - self._min_off_s
            must_run = must_run | (~self.on & (now_s >= off_since_s + self._max_off_s))
        asked = self.tripped if order is None else np.where(self.tripped == FREE, order, self.tripped)
        would_run = ((asked > SHED) & wants_on) | (asked >= BOOST)
        target = (would_run | must_run) & ~must_rest
        is_overruled = None
        if must_run.any() or must_rest.any():
            is_overruled = (must_run & (asked <= SHED)) | (must_rest & (asked >= BOOST))
        self.overrules.note(is_overruled)
        switched = ((target != self.on) & self.are_free(now_s)).nonzero()[0]
        if len(switched):
            self.on = self.on.copy()
            self.on[switched] = now_on = target[switched]
            self._free_from_s[switched] = now_s + np.where(now_on, self._min_on_s[switched], self._min_off_s[switched])
