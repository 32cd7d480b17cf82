"""An aggregator's side of frequency response: whose turn it is, what is owed, and the state of the fleet."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from bspcore.arrays import GOLDEN_SHARE, Bools, Floats, Ints
from bspcore.messages import Band, Columns, FleetState
from bspcore.services import NOMINAL_HZ, NORMAL_BAND_HZ, SERVICES, Direction, direction_of
from bspcore.settings import Settings
from bspcore.thresholds import BOOST, FREE, NEVER_HZ, SHED, Trips
from bspcore.times import Every
from sea.controller import Thresholds
from sea.droop.allocation import allocate, droop_line

_RESHUFFLE_EVERY_S = 5.0
_RESHUFFLE_LAGS = 2
"""Thresholds are commands too, and new ones wait until the last have arrived."""
_TURN_S = 180.0
_TIE_BREAK_S = 10
_CALM_BEFORE_RELEASE_S = 60.0
"""Static FCR-D lets go only after this long unbroken in the normal band."""
_EARLIEST_EASE_S = 4.0
_LATEST_EASE_S = 48.0
"""A partial recovery is followed within the minute, and at under a quarter of the capacity in 10 s."""
_UNSTAGGERED_RESTORATION_S = 1800.0
_ROUNDING_HZ = 1e-6
_SIDES = ((SHED, Direction.DECREASE, "shed_at_hz"), (BOOST, Direction.INCREASE, "boost_at_hz"))

# A place in the queue is an int32. Tripped loads that keep their places come first, by their old thresholds, which
# makes 1e8 at most. All others come after those, by the time that they have served.
_PLACES_PER_HZ = 1e7
_FIRST_WAITING_PLACE = 2**29
_PLACES_PER_S = 100
_MOST_WAITING_PLACES = 1e9


class DroopSettings(Settings):
    """The keys of a fleet that can follow the frequency."""

    dispatch: Literal["local", "central"] = "local"
    """Who measures the frequency and applies the thresholds: each load, or the aggregator."""
    fcr_d: Literal["static", "dynamic"] = "static"
    """Whether loads that FCR-D has tripped wait for timers before they let go, or follow the frequency back at once."""
    release_s: float = Field(300.0, ge=60, le=800)
    """The time over which static loads are let go, one by one."""
    threshold_lease_min: float = Field(15.0, ge=0.5, le=1440)


class DroopResponse:
    """Hands out one fleet's frequency thresholds, and follows which loads they have tripped.

        state        when
        emergency    it has bands, and the frequency is outside the normal band
        restoration  for 60 s plus `release_s` after that, or for 30 min if the release is not `staggered`
        normal       otherwise

    The states are those of Kilkki (2018), section 3.3.1, which limits the payback by switching loads at random. Here
    each static load has timers of its own, which are spread evenly over the fleet.

    It knows nothing of what the loads are. Its caller says what each draws when on (`rated_kw`), and which would be on
    if no threshold had tripped (`meant_on`).
    """

    def __init__(self, settings: DroopSettings, count: int, *, staggered: bool = True) -> None:
        self.state: FleetState = "normal"
        self.hz = NOMINAL_HZ
        self.tripped: Ints = np.zeros(count, np.int8)
        """What its threshold makes each load do: SHED, FREE or BOOST."""
        self.bands: Sequence[Band] = ()
        self._settings = settings
        self._staggered = staggered
        self._trips = Trips(count)
        self._thresholds: Columns | None = None
        self._has_timers = np.zeros(count, bool)
        """Which loads' thresholds are for static FCR-D."""
        self._reshuffle = Every(_RESHUFFLE_EVERY_S)
        # Both are spread from 0 to 1. They are unrelated, or the first to trip would always be the first to be let go.
        self._tie_break = (np.arange(count) * GOLDEN_SHARE % 1).astype(np.float32)
        self._stagger = (np.arange(count) * np.sqrt(2) % 1).astype(np.float32)
        self._served_s = np.zeros(count, np.float32)
        self._this_turn_s = np.zeros(count, np.float32)
        self._last_emergency_s = -np.inf

    @property
    def is_central(self) -> bool:
        return self._settings.dispatch == "central"

    @property
    def leaves_loads_alone(self) -> bool:
        """Whether the loads are to be uncontrolled now, which shows the payback that a staggered release avoids."""
        return self.state == "restoration" and not self._staggered

    def observe(self, hz: float | None, tripped: Ints | None, now_s: float, lag_s: float = 0.0) -> None:
        """Take one second's frequency as the loads measure it, and what it has made them do.

        Where their reports are too old to tell that, `tripped` is None, and it is worked out from their thresholds.
        Under central dispatch both are ignored, since `sense` gives them.
        """
        periods = max(_RESHUFFLE_LAGS * lag_s // _RESHUFFLE_EVERY_S, 1)
        self._reshuffle.period_s = _RESHUFFLE_EVERY_S * periods
        if not self.is_central:
            self.hz = hz or NOMINAL_HZ
            if tripped is None:
                self._trips.update(self.hz, now_s)
                tripped = self._trips.tripped
            self.tripped = tripped

        # An idle load that is tripped serves too, or it would stay at the front and never get to run.
        is_serving = self.tripped != FREE
        self._served_s += is_serving
        self._this_turn_s = (self._this_turn_s + 1) * is_serving

        if self.bands and abs(self.hz - NOMINAL_HZ) > NORMAL_BAND_HZ + _ROUNDING_HZ:
            self.state = "emergency"
            self._last_emergency_s = now_s
            return
        restoration_s = _UNSTAGGERED_RESTORATION_S
        if self._staggered:
            restoration_s = _CALM_BEFORE_RELEASE_S + self._settings.release_s
        self.state = "restoration" if 0 <= now_s - self._last_emergency_s < restoration_s else "normal"

    def sense(self, hz: float, now_s: float) -> bool:
        """Take the aggregator's own measurement, for central dispatch. Return whether any load must switch."""
        changed = self._trips.update(hz, now_s)
        self.hz = hz
        self.tripped = self._trips.tripped
        return changed

    def owed_kw(self, rated_kw: Floats, meant_on: Bools) -> float:
        """Return the droop line's change of power, or what is still tripped if static FCR-D makes that more."""
        shares = ((band, SERVICES[band.service].share_of_capacity(self.hz)) for band in self.bands)
        droop_kw = sum(share * band.capacity_kw(direction_of(share)) for band, share in shares)
        if not self._any_on_timers():
            return droop_kw
        tripped_kw = self.tripped_kw(rated_kw, meant_on)
        return tripped_kw if abs(tripped_kw) > abs(droop_kw) else droop_kw

    def tripped_kw(self, rated_kw: Floats, meant_on: Bools) -> float:
        """Return the change of power that the thresholds are making."""
        # A trip changes the power of a shed load that is meant to be on, and of a boosted one that is meant to be off.
        is_overruled = meant_on == (self.tripped == SHED)
        return float(rated_kw @ (self.tripped * is_overruled))

    def reserved_kw(self, direction: Direction) -> float:
        return sum(band.capacity_kw(direction) for band in self.bands)

    def renew(
        self, bands: Sequence[Band], rated_kw: Floats, meant_on: Bools, may_switch: Bools, now_s: float
    ) -> Thresholds | None:
        """Make new thresholds if they are due, and update `tripped` to what those will make the loads do.

        Return them if they are to be sent, which under central dispatch they never are.
        """
        is_due = self._reshuffle.due(now_s) or bands != self.bands
        self.bands = bands
        if not is_due or not (bands or self._thresholds):
            return None
        any_static = any(self._is_static(direction) for direction in Direction)
        on_timers = self._has_timers & (self.tripped != FREE) & any_static
        self._thresholds = self._allocate(rated_kw, meant_on, may_switch, on_timers) if bands else None
        self._trips.tripped = self.tripped
        self._trips.set_thresholds(self._thresholds)
        self._trips.update(self.hz, now_s)
        if self.is_central:
            self.tripped = self._trips.tripped
            return None

        self.tripped = np.where(on_timers, self.tripped, self._trips.tripped)
        if self._thresholds is None:
            return Thresholds({}, until_s=now_s)
        lease_ends_s = now_s + 60 * self._settings.threshold_lease_min
        return Thresholds(self._thresholds, until_s=min([lease_ends_s, *(band.until_s for band in bands)]))

    def _any_on_timers(self) -> bool:
        return self._thresholds is not None and bool((self._has_timers & (self.tripped != FREE)).any())

    def _is_static(self, direction: Direction) -> bool:
        """Return whether static FCR-D is being delivered in this direction."""
        has_fcr_d = any(SERVICES[band.service].may_be_static and band.capacity_kw(direction) for band in self.bands)
        return has_fcr_d and self._settings.fcr_d == "static" and self._staggered

    def _allocate(self, rated_kw: Floats, meant_on: Bools, may_switch: Bools, on_timers: Bools) -> Columns:
        """Return thresholds and timers for all loads, with those that have served least at the front.

        The order moves slowly, so that a trip under way is not disturbed.
        """
        count = len(rated_kw)
        served_s = self._served_s - self._served_s.min() + _TIE_BREAK_S * self._tie_break
        waiting_place = np.minimum(served_s * _PLACES_PER_S, _MOST_WAITING_PLACES).astype(np.int32)
        waiting_place += _FIRST_WAITING_PLACE
        # A tripped load keeps its place until its turn is over, and turns end one by one.
        keeps_place = on_timers | ~may_switch | (self._this_turn_s < _TURN_S * (0.5 + self._stagger))

        columns: Columns = {}
        self._has_timers = np.zeros(count, bool)
        for side, direction, name in _SIDES:
            stays = (self.tripped == side) & keeps_place
            old_hz = self._thresholds[name] if self._thresholds else np.full(count, NEVER_HZ, np.float32)
            place = np.where(stays, (old_hz * _PLACES_PER_HZ).astype(np.int32), waiting_place)
            would_switch = meant_on if side == SHED else ~meant_on
            new_hz = allocate(droop_line(self.bands, direction), rated_kw * would_switch, place, may_switch | stays)
            # Static FCR-D runs on timers in the loads, which a new threshold could set back.
            columns[name] = np.where(stays & on_timers, old_hz, new_hz)
            if self._is_static(direction):
                self._has_timers |= (columns[name] > NORMAL_BAND_HZ) & (columns[name] < NEVER_HZ)

        ease_after_s = _EARLIEST_EASE_S + (_LATEST_EASE_S - _EARLIEST_EASE_S) * self._stagger
        release_after_s = _CALM_BEFORE_RELEASE_S + self._settings.release_s * self._stagger
        columns["ease_after_s"] = self._has_timers * ease_after_s
        columns["release_after_s"] = self._has_timers * release_after_s
        return columns
