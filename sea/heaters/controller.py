"""The heaters' controller: the coldest houses run, as many as the goal and the frequency allow."""

from collections import deque
from types import MappingProxyType

import numpy as np
from msgspec.structs import replace

from bspcore.arrays import Bools, Floats
from bspcore.equipment import HOUSE_COMFORT_C, THERMOSTAT_BAND_C, HeaterSite
from bspcore.messages import Columns, Headroom, Outlook
from bspcore.services import Direction
from bspcore.thresholds import BOOST, FREE, SHED
from sea.beliefs.beliefs import Beliefs
from sea.beliefs.setting import SettingColumn
from sea.controller import FleetController, Goal, Reach, Snapshot, Thresholds, steady_outlook
from sea.droop.response import DroopSettings, Response
from sea.heaters.houses import Houses

_RESPONSE_S = 7.0
_SETTLING_S = 20.0
_USABLE_C = HOUSE_COMFORT_C - THERMOSTAT_BAND_C
"""How far the mean temperature may move, with every house's cycle still inside its comfort band."""
_NEAR_GUARD_C = HOUSE_COMFORT_C - THERMOSTAT_BAND_C / 2
_SPARING_BAND_C = 0.7
"""Unless the link is flawless, houses cycle in this wider band, which takes fewer commands."""
_SPENT_LEAD_C = 0.8
"""A house that has had its commands for the hour goes this much further before it is switched."""
_OFFERED_SHARE = 0.7
_CATCH_UP_H = 2.0
_CATCH_UP_SHARE = 0.1
_DEAD_BAND_SHARE = 0.03
_SHORT_LAG_S = 30.0
_LEVEL_C = 0.03
_DISAGREEING_LOADS = 3


class HeatersSettings(DroopSettings, HeaterSite):
    pass


class HeatersController(FleetController):
    """A running heater ranks one thermostat band ahead, so each switches about as often as on its own.

    The orders also make up for what the frequency thresholds leave undone: over a prompt link all of it, and over a
    slow one what is beyond a dead band.
    """

    reading_columns = ("is_on", "warmth_c", "held", "may_switch", "order", "calls_for_heat", "missed_c")
    slow_columns = ("rated_kw", "rest_kw", "loss_kw_per_c", "kwh_per_c", "catch_up_s")
    plausible_ranges = MappingProxyType(
        {"power_kw": (-0.1, 1000), "warmth_c": (-70, 50), "rated_kw": (0, 1000), "kwh_per_c": (0.01, 10_000)}
    )
    setting = SettingColumn("order", FREE, commands_per_hour=3)

    def __init__(self, settings: HeatersSettings) -> None:
        self._settings = settings
        self._wish_kw = 0.0
        self._beliefs = Beliefs(0, self.setting)
        self._response = Response(settings, 0)
        self._in_control = False

    def _meet_fleet(self, snapshot: Snapshot) -> None:
        self._beliefs = snapshot.beliefs
        self._houses = Houses(snapshot)
        self._response = Response(self._settings, snapshot.beliefs.count, staggered=self._settings.staggered_release)
        self._on: Bools = snapshot.columns["is_on"] > 0
        self._meant_on = self._on.copy()
        self._was_steerable = snapshot.beliefs.is_steerable
        self._commanded_responses_kw: deque[tuple[float, float]] = deque(maxlen=256)
        self._new_thresholds: Thresholds | None = None
        self._in_control = False

    def observe(self, snapshot: Snapshot) -> Reach:
        if snapshot.beliefs is not self._beliefs:
            self._meet_fleet(snapshot)
        beliefs, columns, response = self._beliefs, snapshot.columns, self._response
        self._houses.observe(snapshot, self._on)
        rated_kw = self._houses.rated_kw
        # Old readings do not tell who is held now, but the thresholds and the gateway's frequency do.
        held = columns["held"] if beliefs.is_prompt else None
        response.observe(snapshot.frequency_hz, held, snapshot.time_s, beliefs.link.lag_s)
        self.slows_with_link = not response.bands
        silent_extra_kw = self._believe_contacts(columns)
        may_switch = columns["may_switch"] > 0 if beliefs.is_prompt else beliefs.is_steerable
        min_kw = float(rated_kw @ (self._on & ~(may_switch & beliefs.is_steerable)))
        max_kw = min_kw + float(rated_kw @ (may_switch & beliefs.is_steerable))
        # What is sold as frequency response is out of reach for anything else.
        min_kw += response.reserved_kw(Direction.DECREASE)
        max_kw -= response.reserved_kw(Direction.INCREASE)
        if min_kw > max_kw:
            min_kw = max_kw = self._baseline_kw()
        self.believed_kw = None
        if not beliefs.is_prompt:
            self.believed_kw = float(rated_kw @ self._meant_on) + self._dwelling_kw - self._undone_kw()
        return Reach(
            min_kw, max_kw, self._wish_kw, self._response_in(snapshot), response.state, silent_extra_kw=silent_extra_kw
        )

    def decide(self, goal: Goal, now_s: float) -> Columns:
        response, rated_kw = self._response, self._houses.rated_kw
        was_held = response.held != FREE
        self._new_thresholds = response.renew(goal.bands, rated_kw, self._meant_on, self._may_switch, now_s)
        if self.believed_kw is None:
            self._choose_around_thresholds(goal.power_kw + response.owed_kw(rated_kw, self._meant_on), was_held)
        else:
            is_free = self._may_switch & (response.held == FREE)
            undone_kw = self._undone_kw()
            fixed_kw = float(rated_kw @ (self._meant_on & ~is_free)) + self._dwelling_kw
            self._choose(is_free, goal.power_kw + undone_kw - fixed_kw)
            self.believed_kw = float(rated_kw @ self._meant_on) + self._dwelling_kw - undone_kw
        self._in_control = not response.leaves_loads_alone
        return self._command(now_s)

    def new_thresholds(self) -> Thresholds | None:
        return self._new_thresholds

    def sense(self, hz: float, now_s: float) -> Columns | None:
        # Each sample off the normal is sent, changed or not, since the last may have been lost.
        must_send = self._response.sense(hz, now_s) or self._response.state == "emergency"
        return self._command(now_s) if must_send and self._in_control else None

    def moving_columns(self, snapshot: Snapshot, reach: Reach) -> tuple[str, ...]:
        """Dwell times can hold the power still whatever is asked, so the meters are checked against the contacts."""
        disagree = np.count_nonzero((snapshot.columns["power_kw"] > 0) != (snapshot.columns["is_on"] > 0))
        steered = ("power_kw",) if disagree > _DISAGREEING_LOADS else ()
        return (*steered, "warmth_c") if snapshot.power_kw > 0 else steered

    def release(self) -> None:
        self._in_control = False

    def outlook(self, now_s: float) -> Outlook:
        houses, beliefs = self._houses, self._beliefs
        baseline_kw = self._baseline_kw()
        level_c = float(houses.warmth_c.mean())
        # Chance alone moves the mean of a few houses by more than that of many.
        is_off_level = abs(level_c) > max(_LEVEL_C, THERMOSTAT_BAND_C / beliefs.count**0.5)
        catch_up_kw = -level_c * float(houses.kwh_per_c.sum()) / _CATCH_UP_H * is_off_level
        self._wish_kw = min(max(catch_up_kw, -_CATCH_UP_SHARE * baseline_kw), _CATCH_UP_SHARE * baseline_kw)
        resting_kw = houses.rest_kw.clip(0, houses.rated_kw)
        increase = self._room(Direction.INCREASE, houses.rated_kw - resting_kw)
        decrease = self._room(Direction.DECREASE, resting_kw)
        outlook = steady_outlook(now_s, baseline_kw, increase, decrease, _RESPONSE_S, _SETTLING_S)
        threshold_response_s = _RESPONSE_S + beliefs.link.lag_s * self._response.is_central
        return replace(outlook, follows_frequency=True, threshold_response_s=threshold_response_s)

    def _baseline_kw(self) -> float:
        return float(self._houses.rest_kw.clip(0, self._houses.rated_kw).sum())

    def _believe_contacts(self, columns: Columns) -> float:
        """Settle who is on and who may be switched. Return what the silent draw beyond their last readings."""
        beliefs, houses, response = self._beliefs, self._houses, self._response
        self._on, silent_extra_kw = columns["is_on"] > 0, 0.0  # The contact, since a meter may lag it.
        if beliefs.reports.has_silent:
            self._on = np.where(beliefs.reports.is_silent, houses.calls_for_heat, self._on)
            silent_extra_kw = float((houses.rated_kw * self._on - columns["power_kw"]) @ beliefs.reports.is_silent)
        # An order still on its way counts as done, or the next one would ask the same of another house.
        on_its_way = beliefs.is_on_its_way & self._in_control
        self._on = np.where(on_its_way, beliefs.wanted == BOOST, self._on)
        self._may_switch = (columns["may_switch"] > 0) & beliefs.is_steerable & ~on_its_way
        # A held load goes back to what it was meant to do when it is let go.
        keeps_order = response.held != FREE
        if self._in_control and not beliefs.is_prompt:
            # An old reading may show a dwell time or a threshold that is over by now. Only a comfort guard lasts.
            is_unguarded = (np.abs(houses.warmth_c) < _NEAR_GUARD_C) | (columns["may_switch"] > 0)
            keeps_order = beliefs.is_steerable & (keeps_order | (is_unguarded & ~on_its_way))
            # A house that is back from an outage takes up its standing order, and needs no new one.
            is_back = beliefs.is_steerable & ~self._was_steerable & (beliefs.wanted != FREE)
            self._meant_on[is_back] = beliefs.wanted[is_back] == BOOST
        self._was_steerable = beliefs.is_steerable
        self._meant_on = np.where(keeps_order, self._meant_on, self._on)
        # A recent reading that shows the order but not its effect is of a relay in its dwell time.
        self._dwelling_kw = 0.0
        if not (beliefs.is_prompt or response.bands) and beliefs.link.lag_s < _SHORT_LAG_S:
            self._dwelling_kw = float(houses.rated_kw @ self._on - houses.rated_kw @ self._meant_on)
        return silent_extra_kw

    def _undone_kw(self) -> float:
        """Return what the thresholds leave of the droop line, beyond what is not worth a late command."""
        response, rated_kw = self._response, self._houses.rated_kw
        if not response.bands:
            return 0.0
        undone_kw = response.owed_kw(rated_kw, self._meant_on)
        undone_kw -= response.held_kw(rated_kw * self._beliefs.is_steerable, self._meant_on)
        dead_band_kw = _DEAD_BAND_SHARE * max(map(response.reserved_kw, Direction))
        return undone_kw - min(max(undone_kw, -dead_band_kw), dead_band_kw)

    def _room(self, direction: Direction, switchable_kw: Floats) -> Headroom:
        houses, obeys = self._houses, self._beliefs.obeys
        all_kw = float(switchable_kw @ obeys)
        sustained_kw = min(_USABLE_C * float(houses.loss_kw_per_c @ obeys), all_kw)
        stored_kwh = float((houses.kwh_per_c * obeys) @ (_USABLE_C - direction.value * houses.warmth_c))
        sustained_kw, burst_kw, stored_kwh = (
            _OFFERED_SHARE * max(value, 0) for value in (sustained_kw, all_kw - sustained_kw, stored_kwh)
        )
        return Headroom([sustained_kw], burst_kw, stored_kwh, is_reservoir=True)

    def _choose_around_thresholds(self, power_kw: float, was_held: Bools) -> None:
        held = self._response.held
        # One that new thresholds let go follows its old order before this one arrives.
        is_free = self._may_switch & (held == FREE) & ~was_held
        stays_on = np.where(
            self._may_switch, np.where(held == FREE, self._meant_on & was_held, held == BOOST), self._on
        )
        self._choose(is_free, power_kw - float(self._houses.rated_kw @ stays_on))

    def _choose(self, is_free: Bools, power_kw: float) -> None:
        """Let the coldest of these houses draw this power."""
        rated_kw, free = self._houses.rated_kw, is_free.nonzero()[0]
        if self._beliefs.is_flawless:
            rank_c: Floats = self._houses.warmth_c - np.float32(THERMOSTAT_BAND_C) * self._meant_on
        else:
            lead_c = _SPARING_BAND_C / 2 + _SPENT_LEAD_C * self._beliefs.is_over_budget
            rank_c = self._houses.warmth_c + np.where(self._meant_on, -lead_c, lead_c)
        line = free[rank_c[free].argsort()]
        middle_kw = rated_kw[line].cumsum(dtype=float) - rated_kw[line] / 2
        self._meant_on[line] = middle_kw < power_kw

    def _command(self, now_s: float) -> Columns:
        response = self._response
        order = np.where(self._meant_on, np.int8(BOOST), np.int8(SHED)) * self._in_control
        if response.is_central:
            order = np.where(response.held == FREE, order, response.held)
            self._commanded_responses_kw.append((now_s, response.owed_kw(self._houses.rated_kw, self._meant_on)))
        return {"order": order}

    def _response_in(self, snapshot: Snapshot) -> float:
        """Return the part of these readings that is frequency response."""
        if not self._response.is_central:
            return self._response.owed_kw(self._houses.rated_kw, self._meant_on)
        sent_s = snapshot.commanded_s or 0.0
        return next((kw for time_s, kw in reversed(self._commanded_responses_kw) if time_s <= sent_s), 0.0)
