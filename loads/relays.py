"""The controller of an on/off load. It acts alone, and knows nothing of what its relay switches."""

import numpy as np

from bspcore.arrays import Bools, Floats, Ints
from bspcore.messages import Columns
from bspcore.thresholds import BOOST, FREE, SHED, Trips
from loads.population import Breaches


class Relays:
    """Strongest first: dwell times, comfort and max_off_s, frequency thresholds, the command, the load's wish."""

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
        self._max_off_s = max_off_s
        self._time_s = 0.0

    @property
    def held(self) -> Ints:
        """What the thresholds ask of each load."""
        return self._trips.held

    def set_thresholds(self, thresholds: Columns | None) -> None:
        self._trips.set_thresholds(thresholds)

    def sense(self, hz: float, now_s: float) -> bool:
        """Return whether the thresholds now ask for something else."""
        return self._trips.update(hz, now_s)

    def are_free(self, at_s: float) -> Bools:
        """Whose dwell time is over by then."""
        return self._free_from_s <= at_s

    def note_switch(self, load: int, *, on: bool, at_s: float) -> None:
        """Somebody else switched it, and its dwell time runs from then."""
        self.on = self.on.copy()
        self.on[load] = on
        self._free_from_s[load] = at_s + (self._min_on_s if on else self._min_off_s)[load]

    def switch(self, wants_on: Bools, order: Ints | None, must_run: Bools, must_rest: Bools, now_s: float) -> None:
        """`order` is SHED, FREE or BOOST. `on` becomes a new array if any load switches."""
        if now_s < self._time_s - 1:  # The clock was set back, which must not prolong a dwell.
            self._free_from_s += now_s - self._time_s
        self._time_s = now_s
        if self._max_off_s is not None:
            must_run = must_run | (~self.on & (now_s >= self._free_from_s - self._min_off_s + self._max_off_s))
        asked = self.held if order is None else np.where(self.held == FREE, order, self.held)
        target = (((asked > SHED) & wants_on) | (asked >= BOOST) | must_run) & ~must_rest
        is_guarded = must_run.any() or must_rest.any()
        self.overrules.note((must_run & (asked <= SHED)) | (must_rest & (asked >= BOOST)) if is_guarded else None)
        switched = ((target != self.on) & self.are_free(now_s)).nonzero()[0]
        if len(switched):
            self.on = self.on.copy()
            self.on[switched] = now_on = target[switched]
            self._free_from_s[switched] = now_s + np.where(now_on, self._min_on_s[switched], self._min_off_s[switched])
