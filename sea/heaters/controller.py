"""The heaters' controller: the coldest houses run, as many as the goal and the frequency allow."""

from collections import deque
from types import MappingProxyType

import numpy as np
from msgspec.structs import replace

from bspcore.arrays import Bools, Floats, Ints
from bspcore.equipment import HOUSE_COMFORT_C, THERMOSTAT_BAND_C, HeaterSite
from bspcore.messages import Columns, Outlook, Room
from bspcore.services import Direction
from bspcore.thresholds import BOOST, FREE, SHED
from sea.aggregator import STALE_S
from sea.controller import Controller, Goal, Reach, Snapshot, Thresholds, steady_outlook
from sea.droop.response import DroopSettings, Response

_RESPONSE_S = 7.0
_SETTLING_S = 20.0
_USABLE_C = HOUSE_COMFORT_C - THERMOSTAT_BAND_C
"""How far the mean temperature may move, with every house's cycle still inside its comfort band."""
_OFFERED_SHARE = 0.7
_CATCH_UP_H = 2.0
_CATCH_UP_SHARE = 0.1
_LEVEL_C = 0.03
_DISAGREEING_LOADS = 3


class HeatersSettings(DroopSettings, HeaterSite):
    pass


class HeatersController(Controller):
    """A running heater ranks one thermostat band ahead, so each switches about as often as on its own."""

    reading_columns = ("is_on", "warmth_c", "held", "may_switch")
    slow_columns = ("rated_kw", "rest_kw", "loss_kw_per_c", "kwh_per_c")
    plausible_ranges = MappingProxyType({"power_kw": (-0.1, 1000), "warmth_c": (-70, 50), "rated_kw": (0, 1000)})

    def __init__(self, settings: HeatersSettings) -> None:
        self._settings = settings
        self._wish_kw = 0.0
        self._meet_fleet(0)

    def _meet_fleet(self, count: int) -> None:
        self._response = Response(self._settings, count, staggered=self._settings.staggered_release)
        self._meant_on: Bools = np.zeros(count, bool)
        self._order: Ints = np.zeros(count, np.int8)
        self._ordered_s: Floats = np.zeros(count)
        self._commanded_responses_kw: deque[tuple[float, float]] = deque(maxlen=256)
        self._new_thresholds: Thresholds | None = None
        self._in_control = False

    def observe(self, snapshot: Snapshot) -> Reach:
        self._columns = columns = snapshot.columns
        measured_on = columns["is_on"] > 0  # The contact, since a meter may lag it.
        if len(measured_on) != len(self._order):
            self._meet_fleet(len(measured_on))
        response, rated_kw = self._response, columns["rated_kw"]
        self._ordered_s[self._ordered_s > snapshot.time_s + STALE_S] = 0  # The clock was set back.
        # An order still on its way counts as done, or the next one would ask the same of another house.
        on_its_way = (self._ordered_s > (snapshot.commanded_s or snapshot.time_s)) & self._in_control
        self._on = np.where(on_its_way, self._order == BOOST, measured_on)
        self._may_switch = (columns["may_switch"] > 0) & ~on_its_way
        response.observe(snapshot.frequency_hz, columns["held"], snapshot.time_s)
        # A held load goes back to what it was meant to do when it is let go.
        self._meant_on = np.where(response.held == FREE, self._on, self._meant_on)
        response_kw = self._response_in(snapshot)
        min_kw = float(rated_kw @ (self._on & ~self._may_switch))
        max_kw = min_kw + float(rated_kw @ self._may_switch)
        # What is sold as frequency response is out of reach for anything else.
        min_kw += response.reserved_kw(Direction.DECREASE)
        max_kw -= response.reserved_kw(Direction.INCREASE)
        if min_kw > max_kw:
            min_kw = max_kw = float(columns["rest_kw"].sum())
        return Reach(min_kw, max_kw, self._wish_kw, response_kw, response.state)

    def decide(self, goal: Goal, now_s: float) -> Columns:
        response, rated_kw = self._response, self._columns["rated_kw"]
        was_held = response.held != FREE
        self._new_thresholds = response.renew(goal.bands, rated_kw, self._meant_on, self._may_switch, now_s)
        self._choose(goal.power_kw + response.owed_kw(rated_kw, self._meant_on), was_held)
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
        columns = self._columns
        baseline_kw = float(columns["rest_kw"].clip(0, columns["rated_kw"]).sum())
        level_c = float(columns["warmth_c"].mean())
        catch_up_kw = -level_c * float(columns["kwh_per_c"].sum()) / _CATCH_UP_H * (abs(level_c) > _LEVEL_C)
        self._wish_kw = min(max(catch_up_kw, -_CATCH_UP_SHARE * baseline_kw), _CATCH_UP_SHARE * baseline_kw)
        increase = self._room(Direction.INCREASE, float(columns["rated_kw"].sum()) - baseline_kw)
        decrease = self._room(Direction.DECREASE, baseline_kw)
        outlook = steady_outlook(now_s, baseline_kw, increase, decrease, _RESPONSE_S, _SETTLING_S)
        return replace(outlook, follows_frequency=True)

    def _room(self, direction: Direction, switchable_kw: float) -> Room:
        columns = self._columns
        sustained_kw = min(_USABLE_C * float(columns["loss_kw_per_c"].sum()), switchable_kw)
        stored_kwh = float(columns["kwh_per_c"] @ (_USABLE_C - direction.value * columns["warmth_c"]))
        burst_kw = switchable_kw - sustained_kw
        sustained_kw, burst_kw, stored_kwh = (
            _OFFERED_SHARE * max(value, 0) for value in (sustained_kw, burst_kw, stored_kwh)
        )
        return Room([sustained_kw], burst_kw, stored_kwh, is_reservoir=True)

    def _choose(self, power_kw: float, was_held: Bools) -> None:
        held, rated_kw = self._response.held, self._columns["rated_kw"]
        # One that new thresholds let go follows its old order before this one arrives.
        is_free = self._may_switch & (held == FREE) & ~was_held
        stays_on = np.where(
            self._may_switch, np.where(held == FREE, self._meant_on & was_held, held == BOOST), self._on
        )
        free = is_free.nonzero()[0]
        line = free[(self._columns["warmth_c"] - np.float32(THERMOSTAT_BAND_C) * self._on)[free].argsort()]
        middle_kw = rated_kw[line].cumsum(dtype=float) - rated_kw[line] / 2
        self._meant_on[line] = middle_kw < power_kw - float(rated_kw @ stays_on)

    def _command(self, now_s: float) -> Columns:
        response = self._response
        order = np.where(self._meant_on, np.int8(BOOST), np.int8(SHED)) * self._in_control
        if response.is_central:
            order = np.where(response.held == FREE, order, response.held)
            self._commanded_responses_kw.append((now_s, response.owed_kw(self._columns["rated_kw"], self._meant_on)))
        self._ordered_s[order != self._order] = now_s
        self._order = order
        return {"order": order}

    def _response_in(self, snapshot: Snapshot) -> float:
        """Return the part of these readings that is frequency response."""
        if not self._response.is_central:
            return self._response.owed_kw(snapshot.columns["rated_kw"], self._meant_on)
        sent_s = snapshot.commanded_s or 0.0
        return next((kw for time_s, kw in reversed(self._commanded_responses_kw) if time_s <= sent_s), 0.0)
