"""The heaters' controller: the coldest houses run, as many as the goal and the frequency allow."""

from collections import deque
from types import MappingProxyType

import numpy as np
from msgspec.structs import replace

from bspcore.arrays import Bools, Floats
from bspcore.equipment import HOUSE_COMFORT_C, THERMOSTAT_BAND_C, HeaterSite
from bspcore.messages import Columns, Outlook
from bspcore.services import Direction
from bspcore.thresholds import BOOST, FREE, SHED
from sea.beliefs.beliefs import Beliefs
from sea.beliefs.setting import SettingColumn
from sea.controller import FleetController, Goal, Reach, Snapshot, Thresholds, steady_outlook
from sea.droop.response import DroopResponse, DroopSettings
from sea.heaters.houses import Houses

_RESPONSE_S = 7.0
_SETTLING_S = 20.0
_NEAR_COMFORT_LIMIT_C = HOUSE_COMFORT_C - THERMOSTAT_BAND_C / 2
_WIDE_BAND_C = 0.7
"""Unless the link is flawless, houses cycle in this wider band, which takes fewer commands."""
_OVER_BUDGET_LEAD_C = 0.8
"""A house that has had its commands for the hour goes this much further before it is switched."""
_CATCH_UP_H = 2.0
_CATCH_UP_SHARE = 0.1
_SMALLEST_CATCH_UP_C = 0.03
_DEAD_BAND_SHARE = 0.03
"""Over a slow link, no orders are spent on missing the droop line by less than this share of its capacity."""
_SHORT_LAG_S = 30.0
"""With a longer lag, a dwell time that a reading shows is not counted on to be still running."""
_MOST_DISAGREEING_LOADS = 3
_RESPONSES_REMEMBERED = 256


class HeatersSettings(DroopSettings, HeaterSite):
    """The keys of the heaters' controller."""


class HeatersController(FleetController):
    """Orders each heater on (BOOST) or off (SHED), so that the coldest houses together draw the goal.

    A running heater ranks one thermostat band ahead, so each switches about as often as on its own. The orders also
    make up for what the frequency thresholds leave undone: over a prompt link all of it, and over a slow one what is
    beyond a dead band.

    A house may not follow its order. In its readings, `held` is what a frequency threshold makes it do, and
    `may_switch` is false during a dwell time or at a comfort limit. `Houses` explains the other columns.
    """

    reading_columns = ("is_on", "warmth_c", "held", "may_switch", "order", "calls_for_heat", "missed_c")
    slow_columns = ("rated_kw", "rest_kw", "loss_kw_per_c", "kwh_per_c", "catch_up_s")
    plausible_ranges = MappingProxyType(
        {"power_kw": (-0.1, 1000), "warmth_c": (-70, 50), "rated_kw": (0, 1000), "kwh_per_c": (0.01, 10_000)}
    )
    setting = SettingColumn("order", own_control=FREE, commands_per_hour=3)

    def __init__(self, settings: HeatersSettings) -> None:
        self._settings = settings
        self._catch_up_kw = 0.0
        self._beliefs = Beliefs(0, self.setting)
        self._response = DroopResponse(settings, 0)
        self._in_control = False

    def _start_with_fleet(self, snapshot: Snapshot) -> None:
        self._beliefs = snapshot.beliefs
        self._houses = Houses(snapshot)
        self._response = DroopResponse(
            self._settings, snapshot.beliefs.count, staggered=self._settings.staggered_release
        )
        self._on: Bools = snapshot.columns["is_on"] > 0
        """Which heaters are believed to be on, counting orders that are on their way as done."""
        self._meant_on = self._on.copy()
        """Which are to be on if no threshold has tripped them. This is what they are ordered."""
        self._was_steerable = snapshot.beliefs.is_steerable
        self._commanded_responses_kw: deque[tuple[float, float]] = deque(maxlen=_RESPONSES_REMEMBERED)
        """Under central dispatch: the time of each command, and the frequency response in it."""
        self._new_thresholds: Thresholds | None = None
        self._in_control = False

    def observe(self, snapshot: Snapshot) -> Reach:
        if snapshot.beliefs is not self._beliefs:
            self._start_with_fleet(snapshot)
        beliefs, columns, response = self._beliefs, snapshot.columns, self._response
        self._houses.observe(snapshot, self._on)
        rated_kw = self._houses.rated_kw
        # Old readings do not tell who is tripped now, but the thresholds and the gateway's frequency do.
        tripped = columns["held"] if beliefs.is_prompt else None
        response.observe(snapshot.frequency_hz, tripped, snapshot.time_s, beliefs.link.lag_s)
        self.slows_with_link = not response.bands
        silent_extra_kw = self._believe_contacts(columns)

        is_movable = beliefs.is_steerable
        if beliefs.is_prompt:
            is_movable = is_movable & (columns["may_switch"] > 0)
        min_kw = float(rated_kw @ (self._on & ~is_movable))
        max_kw = min_kw + float(rated_kw @ is_movable)
        # What is sold as frequency response is out of reach for anything else.
        min_kw += response.reserved_kw(Direction.DECREASE)
        max_kw -= response.reserved_kw(Direction.INCREASE)
        if min_kw > max_kw:
            min_kw = max_kw = self._houses.baseline_kw()

        self.believed_kw = None
        if not beliefs.is_prompt:
            self.believed_kw = float(rated_kw @ self._meant_on) + self._dwelling_kw - self._undone_kw()
        return Reach(
            min_kw,
            max_kw,
            preferred_delta_kw=self._catch_up_kw,
            response_kw=self._response_in(snapshot),
            state=response.state,
            silent_extra_kw=silent_extra_kw,
        )

    def decide(self, goal: Goal, now_s: float) -> Columns:
        response, rated_kw = self._response, self._houses.rated_kw
        was_tripped = response.tripped != FREE
        self._new_thresholds = response.renew(goal.bands, rated_kw, self._meant_on, self._may_switch, now_s)
        if self.believed_kw is None:
            self._choose_around_thresholds(goal.power_kw + response.owed_kw(rated_kw, self._meant_on), was_tripped)
        else:
            is_free = self._may_switch & (response.tripped == FREE)
            undone_kw = self._undone_kw()
            fixed_kw = float(rated_kw @ (self._meant_on & ~is_free)) + self._dwelling_kw
            self._choose(is_free, goal.power_kw + undone_kw - fixed_kw)
            self.believed_kw = float(rated_kw @ self._meant_on) + self._dwelling_kw - undone_kw
        self._in_control = not response.leaves_loads_alone
        return self._command(now_s)

    def new_thresholds(self) -> Thresholds | None:
        return self._new_thresholds

    def sense(self, hz: float, now_s: float) -> Columns | None:
        # In an emergency a command is sent for each sample, changed or not, since the last may have been lost.
        must_send = self._response.sense(hz, now_s) or self._response.state == "emergency"
        return self._command(now_s) if must_send and self._in_control else None

    def moving_columns(self, snapshot: Snapshot, reach: Reach) -> tuple[str, ...]:
        """Return the power if the meters disagree with the contacts, and the temperatures if any heater runs.

        The goal is no test here, since dwell times can keep the power still whatever is asked.
        """
        disagreeing = np.count_nonzero((snapshot.columns["power_kw"] > 0) != (snapshot.columns["is_on"] > 0))
        moving: tuple[str, ...] = ()
        if disagreeing > _MOST_DISAGREEING_LOADS:
            moving += ("power_kw",)
        if snapshot.power_kw > 0:
            moving += ("warmth_c",)
        return moving

    def release(self) -> None:
        self._in_control = False

    def outlook(self, now_s: float) -> Outlook:
        baseline_kw = self._houses.baseline_kw()
        self._plan_catch_up(baseline_kw)
        increase, decrease = self._houses.headroom(self._beliefs.obeys)
        outlook = steady_outlook(now_s, baseline_kw, increase, decrease, _RESPONSE_S, _SETTLING_S)
        threshold_response_s = _RESPONSE_S
        if self._response.is_central:
            threshold_response_s += self._beliefs.link.lag_s
        return replace(outlook, follows_frequency=True, threshold_response_s=threshold_response_s)

    def _plan_catch_up(self, baseline_kw: float) -> None:
        """Ask for the power that brings the mean temperature back in two hours, within a tenth of the baseline."""
        mean_c = float(self._houses.warmth_c.mean())
        # Chance alone moves the mean of a few houses by more than that of many.
        chance_c = THERMOSTAT_BAND_C / self._beliefs.count**0.5
        weight = 1.0 if abs(mean_c) > max(_SMALLEST_CATCH_UP_C, chance_c) else 0.0
        missing_kwh = -mean_c * float(self._houses.kwh_per_c.sum())
        catch_up_kw = weight * missing_kwh / _CATCH_UP_H
        most_kw = _CATCH_UP_SHARE * baseline_kw
        self._catch_up_kw = min(max(catch_up_kw, -most_kw), most_kw)

    def _believe_contacts(self, columns: Columns) -> float:
        """Settle who is on, is meant to be, and may be switched. Return what the silent draw beyond their readings."""
        beliefs, houses, response = self._beliefs, self._houses, self._response
        self._on = columns["is_on"] > 0  # This goes by the contact, since a meter may lag it.
        silent_extra_kw = 0.0
        if beliefs.reports.has_silent:
            self._on = np.where(beliefs.reports.is_silent, houses.calls_for_heat, self._on)
            silent_extra_kw = float((houses.rated_kw * self._on - columns["power_kw"]) @ beliefs.reports.is_silent)
        # An order still on its way counts as done, or the next one would ask the same of another house.
        on_its_way = beliefs.is_on_its_way & self._in_control
        self._on = np.where(on_its_way, beliefs.wanted == BOOST, self._on)
        self._may_switch = (columns["may_switch"] > 0) & beliefs.is_steerable & ~on_its_way

        # A tripped load goes back to what it was meant to do when it is let go.
        keeps_order = response.tripped != FREE
        if self._in_control and not beliefs.is_prompt:
            # An old reading may show a dwell time or a threshold that is over by now. Only a comfort limit lasts.
            is_within_comfort = (np.abs(houses.warmth_c) < _NEAR_COMFORT_LIMIT_C) | (columns["may_switch"] > 0)
            keeps_order = beliefs.is_steerable & (keeps_order | (is_within_comfort & ~on_its_way))
            # A house that is back from an outage takes up its standing order, and needs no new one.
            is_back = beliefs.is_steerable & ~self._was_steerable & (beliefs.wanted != FREE)
            self._meant_on[is_back] = beliefs.wanted[is_back] == BOOST
        self._was_steerable = beliefs.is_steerable
        self._meant_on = np.where(keeps_order, self._meant_on, self._on)

        # A recent reading that shows the order but not its effect is of a relay in its dwell time.
        self._dwelling_kw = 0.0
        if not beliefs.is_prompt and not response.bands and beliefs.link.lag_s < _SHORT_LAG_S:
            self._dwelling_kw = float(houses.rated_kw @ self._on - houses.rated_kw @ self._meant_on)
        return silent_extra_kw

    def _undone_kw(self) -> float:
        """Return what the thresholds leave of the droop line, beyond what is not worth a late command."""
        response, rated_kw = self._response, self._houses.rated_kw
        if not response.bands:
            return 0.0
        undone_kw = response.owed_kw(rated_kw, self._meant_on)
        undone_kw -= response.tripped_kw(rated_kw * self._beliefs.is_steerable, self._meant_on)
        dead_band_kw = _DEAD_BAND_SHARE * max(map(response.reserved_kw, Direction))
        return undone_kw - min(max(undone_kw, -dead_band_kw), dead_band_kw)

    def _choose_around_thresholds(self, power_kw: float, was_tripped: Bools) -> None:
        """Choose among the houses that will follow an order, so that the whole fleet draws this power."""
        tripped = self._response.tripped
        is_untripped = tripped == FREE
        # One that new thresholds let go follows its old order before this one arrives.
        is_free = self._may_switch & is_untripped & ~was_tripped
        on_if_switchable = np.where(is_untripped, self._meant_on & was_tripped, tripped == BOOST)
        on_regardless = np.where(self._may_switch, on_if_switchable, self._on)
        self._choose(is_free, power_kw - float(self._houses.rated_kw @ on_regardless))

    def _choose(self, is_free: Bools, power_kw: float) -> None:
        """Let the coldest of these houses draw this power, to the nearest heater."""
        rated_kw = self._houses.rated_kw
        if self._beliefs.is_flawless:
            rank_c: Floats = self._houses.warmth_c - np.float32(THERMOSTAT_BAND_C) * self._meant_on
        else:
            lead_c = _WIDE_BAND_C / 2 + _OVER_BUDGET_LEAD_C * self._beliefs.is_over_budget
            rank_c = self._houses.warmth_c + np.where(self._meant_on, -lead_c, lead_c)
        free = is_free.nonzero()[0]
        queue = free[rank_c[free].argsort()]
        middle_kw = rated_kw[queue].cumsum(dtype=float) - rated_kw[queue] / 2
        self._meant_on[queue] = middle_kw < power_kw

    def _command(self, now_s: float) -> Columns:
        response = self._response
        if self._in_control:
            order = np.where(self._meant_on, np.int8(BOOST), np.int8(SHED))
        else:
            order = np.full(len(self._meant_on), FREE, np.int8)
        if response.is_central:
            order = np.where(response.tripped == FREE, order, response.tripped)
            self._commanded_responses_kw.append((now_s, response.owed_kw(self._houses.rated_kw, self._meant_on)))
        return {"order": order}

    def _response_in(self, snapshot: Snapshot) -> float:
        """Return the part of these readings that is frequency response."""
        if not self._response.is_central:
            return self._response.owed_kw(self._houses.rated_kw, self._meant_on)
        commanded_s = snapshot.commanded_s or 0.0
        for time_s, response_kw in reversed(self._commanded_responses_kw):
            if time_s <= commanded_s:
                return response_kw
        return 0.0
