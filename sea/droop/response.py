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
_TURN_TICKS_PER_S = 100
_HOLD_S = 60.0
"""Static FCR-D lets go only after this long unbroken in the normal band."""
_EASE_S = (4.0, 48.0)
"""A partial recovery is followed within the minute, and at under a quarter of the capacity in 10 s."""
_UNCONTROLLED_S = 1800.0
_SIDES = ((SHED, Direction.DECREASE, "shed_at_hz"), (BOOST, Direction.INCREASE, "boost_at_hz"))


class DroopSettings(Settings):
    dispatch: Literal["local", "central"] = "local"
    fcr_d: Literal["static", "dynamic"] = "static"
    release_s: float = Field(300.0, ge=60, le=800)
    threshold_lease_min: float = Field(15.0, ge=0.5, le=1440)


class Response:
    """Holds no opinion on what the loads are. Its caller says which are meant to be on, and what they draw."""

    def __init__(self, settings: DroopSettings, count: int, *, staggered: bool = True) -> None:
        self.state: FleetState = "normal"
        self.hz = NOMINAL_HZ
        self.held: Ints = np.zeros(count, np.int8)
        self.bands: Sequence[Band] = ()
        self._settings = settings
        self._staggered = staggered
        self._trips = Trips(count)
        self._columns: Columns | None = None
        self._holds = np.zeros(count, bool)
        self._reshuffle = Every(_RESHUFFLE_EVERY_S)
        self._luck = (np.arange(count) * GOLDEN_SHARE % 1).astype(np.float32)
        # Apart from the order of turns, or the first to trip would always be the first to be let go.
        self._stagger = (np.arange(count) * np.sqrt(2) % 1).astype(np.float32)
        self._served_s = np.zeros(count, np.float32)
        self._this_turn_s = np.zeros(count, np.float32)
        self._emergency_s = -np.inf

    @property
    def is_central(self) -> bool:
        return self._settings.dispatch == "central"

    @property
    def leaves_loads_alone(self) -> bool:
        """Without the staggered release, for comparison."""
        return self.state == "restoration" and not self._staggered

    def observe(self, hz: float | None, held: Ints | None, now_s: float, lag_s: float = 0.0) -> None:
        """Once a second, with the loads' own measurement and what it made them do.

        Where their reports are too old to tell that, `held` is None, and it is worked out from their thresholds.
        """
        self._reshuffle.period_s = _RESHUFFLE_EVERY_S * max(_RESHUFFLE_LAGS * lag_s // _RESHUFFLE_EVERY_S, 1)
        if not self.is_central:
            self.hz = hz or NOMINAL_HZ
            if held is None:
                self._trips.update(self.hz, now_s)
            self.held = self._trips.held if held is None else held
        # An idle load that is held serves too, or it would stay at the front and never get to run.
        self._served_s += self.held != FREE
        self._this_turn_s = (self._this_turn_s + 1) * (self.held != FREE)
        if self.bands and abs(self.hz - NOMINAL_HZ) > NORMAL_BAND_HZ + 1e-6:
            self.state, self._emergency_s = "emergency", now_s
        else:
            lasts_s = _HOLD_S + self._settings.release_s if self._staggered else _UNCONTROLLED_S
            self.state = "restoration" if 0 <= now_s - self._emergency_s < lasts_s else "normal"

    def sense(self, hz: float, now_s: float) -> bool:
        """For central dispatch, with the aggregator's own measurement. Return whether any load must switch."""
        changed = self._trips.update(hz, now_s)
        self.hz, self.held = hz, self._trips.held
        return changed

    def owed_kw(self, rated_kw: Floats, meant_on: Bools) -> float:
        """Return the droop line's change of power, or what static FCR-D still holds if that is more."""
        shares = ((band, SERVICES[band.service].share_of_capacity(self.hz)) for band in self.bands)
        droop_kw = sum(share * band.capacity_kw(direction_of(share)) for band, share in shares)
        if not self._is_holding():
            return droop_kw
        held_kw = self.held_kw(rated_kw, meant_on)
        return held_kw if abs(held_kw) > abs(droop_kw) else droop_kw

    def held_kw(self, rated_kw: Floats, meant_on: Bools) -> float:
        """Return the change of power that the thresholds are making."""
        return float(rated_kw @ (self.held * (meant_on == (self.held == SHED))))

    def reserved_kw(self, direction: Direction) -> float:
        return sum(band.capacity_kw(direction) for band in self.bands)

    def renew(
        self, bands: Sequence[Band], rated_kw: Floats, meant_on: Bools, may_switch: Bools, now_s: float
    ) -> Thresholds | None:
        """Return thresholds for the loads when they are due, and update `held` to what those will make them do."""
        is_due = self._reshuffle.due(now_s) or bands != self.bands
        self.bands = bands
        if not is_due or not (bands or self._columns):
            return None
        on_timers = self._holds & (self.held != FREE) & any(map(self._is_static, Direction))
        self._columns = self._allocate(rated_kw, meant_on, may_switch, on_timers) if bands else None
        self._trips.held = self.held
        self._trips.set_thresholds(self._columns)
        self._trips.update(self.hz, now_s)
        self.held = self._trips.held if self.is_central else np.where(on_timers, self.held, self._trips.held)
        if self.is_central:
            return None
        until_s = min([now_s + 60 * self._settings.threshold_lease_min, *(band.until_s for band in bands)])
        return Thresholds(self._columns, until_s) if self._columns else Thresholds({}, now_s)

    def _is_holding(self) -> bool:
        return self._columns is not None and bool((self._holds & (self.held != FREE)).any())

    def _is_static(self, direction: Direction) -> bool:
        has_fcr_d = any(SERVICES[band.service].may_be_static and band.capacity_kw(direction) for band in self.bands)
        return has_fcr_d and self._settings.fcr_d == "static" and self._staggered

    def _allocate(self, rated_kw: Floats, meant_on: Bools, may_switch: Bools, on_timers: Bools) -> Columns:
        """Those who have served least go first. The order moves slowly, so a trip under way is not disturbed."""
        waiting_s = self._served_s - self._served_s.min() + 10 * self._luck
        turn = np.minimum(waiting_s * _TURN_TICKS_PER_S, 1e9).astype(np.int32) + 2**29
        # A tripped load keeps its place until its turn is over, and turns end one by one.
        keeps_place = on_timers | ~may_switch | (self._this_turn_s < _TURN_S * (0.5 + self._stagger))
        columns: Columns = {}
        self._holds = np.zeros(len(turn), bool)
        for side, direction, name in _SIDES:
            stays = (self.held == side) & keeps_place
            old_hz = self._columns[name] if self._columns else np.full(len(turn), NEVER_HZ, np.float32)
            place = np.where(stays, (old_hz * 1e7).astype(np.int32), turn)
            switchable_kw = rated_kw * (meant_on == (side == SHED))
            new_hz = allocate(droop_line(self.bands, direction), switchable_kw, place, may_switch | stays)
            # Static FCR-D runs on timers in the loads, which a new threshold could set back.
            columns[name] = np.where(stays & on_timers, old_hz, new_hz)
            if self._is_static(direction):
                self._holds |= (columns[name] > NORMAL_BAND_HZ) & (columns[name] < NEVER_HZ)
        columns["ease_after_s"] = self._holds * (_EASE_S[0] + (_EASE_S[1] - _EASE_S[0]) * self._stagger)
        columns["release_after_s"] = self._holds * (_HOLD_S + self._settings.release_s * self._stagger)
        return columns
