"""The controller of real plugs: it learns what each draws, picks some to match a request, and lets them take turns."""

import numpy as np
from msgspec.structs import replace

from bspcore.arrays import Bools, Floats
from bspcore.messages import Columns, Headroom, Outlook, PlugCounts
from bspcore.services import Direction
from bspcore.thresholds import FREE, SHED
from bspcore.times import DAY_S, HOUR_S
from sea.controller import FleetController, Goal, Reach, Snapshot, Thresholds, steady_headroom, steady_outlook
from sea.droop.response import DroopResponse, DroopSettings

_RESPONSE_S = 2.0
"""A tick of the coordinator and one of the agent. The time that the plugs take to answer is measured, and added."""
_SETTLING_S = 30.0
_BASELINE_MEMORY_S = 1800
_CATCHING_UP_TIMES = 2
_LONGEST_CATCHING_UP_S = 1800.0
"""After a shed, a load is taken to draw more than usual for twice as long as it was off, and this at most."""
_TURN_S = 600.0
_TURN_SHARE_OF_MAX_OFF = 0.8
_SWITCHING_SHARE = 0.6
"""A plug is switched for an error of this share of its power. Being over a half, it switches none to and fro."""
_OFFERED_SHARE = 0.9
_START_UP_READINGS = 8
"""The first baseline waits this long for every meter to be heard."""
_REVISED_SHARE = 0.05
"""A change of the sheddable power by more than this is worth a new offer."""
_LARGEST_KW = 1000


class PlugsController(FleetController):
    """Sheds a few real on/off loads, about which nothing is known beforehand. It cannot make one draw more.

    The agent that drives the plugs guards their dwell times, and reports for each:

        draws_kw    what the load draws when it has power, which is remembered while it is shed
        usable      it works and draws something
        held        whether a frequency threshold has tripped it: SHED, FREE or BOOST
        may_switch  its dwell time is over
    """

    reading_columns = ("draws_kw", "usable", "is_on", "held", "may_switch")
    slow_columns = ("max_off_s", "min_on_s")
    slows_with_link = False

    def __init__(self, settings: DroopSettings, largest_scale: float) -> None:
        self.plausible_ranges = dict.fromkeys(("power_kw", "draws_kw"), (0, _LARGEST_KW * largest_scale))
        self._settings = settings
        self._new_thresholds: Thresholds | None = None
        self._revision = 0
        self._offered_kw = 0.0
        self._start_with_fleet(0)

    def _start_with_fleet(self, count: int) -> None:
        self._response = DroopResponse(self._settings, count)
        self._shed: Bools = np.zeros(count, bool)
        self._readings = 0
        self._baseline_kw: Floats = np.zeros(count)
        self._baseline_samples: Floats = np.zeros(count)
        self._off_s: Floats = np.zeros(count)
        """How long each plug has been off without a break."""
        self._served_s: Floats = np.zeros(count)
        """How long each has been off in all."""
        self._catching_up_s: Floats = np.zeros(count)

    def observe(self, snapshot: Snapshot) -> Reach:
        self._columns = columns = snapshot.columns
        if len(columns["power_kw"]) != len(self._shed):
            self._start_with_fleet(len(columns["power_kw"]))
        is_on = columns["is_on"] > 0
        is_off = ~is_on
        usable = columns["usable"] > 0
        self._learn(columns, is_on, is_off)
        self._sheddable_kw: Floats = columns["draws_kw"] * usable
        self._may_switch: Bools = (columns["may_switch"] > 0) & usable
        self._unshed_kw = float(np.where(is_on, columns["power_kw"], columns["draws_kw"]).sum())
        may_be_off = self._may_switch | is_off
        # An order that the agent overruled, at max_off_s for instance, is void.
        self._shed &= usable & may_be_off

        response = self._response
        response.observe(snapshot.frequency_hz, columns["held"], snapshot.time_s)
        # On/off loads meet a droop line in steps. What they really shed is reported, so that no other fleet fights it.
        is_off_by_threshold = (response.tripped == SHED) & ~self._shed & is_off
        within_reach_kw = float(self._sheddable_kw @ may_be_off)
        return Reach(
            min_kw=self._unshed_kw - max(within_reach_kw - response.reserved_kw(Direction.DECREASE), 0),
            max_kw=self._unshed_kw,
            preferred_delta_kw=self._unshed_kw - float(self._baseline_kw.sum()),
            response_kw=-float(self._sheddable_kw @ is_off_by_threshold),
            state=response.state,
            step_kw=float(self._sheddable_kw.max()),
        )

    def decide(self, goal: Goal, now_s: float) -> Columns:
        # Nobody's boiler is switched off just to keep to a baseline.
        cut_kw = self._unshed_kw - goal.power_kw if goal.is_delivering else 0.0
        self._choose_shed(cut_kw)
        meant_on = ~self._shed
        self._new_thresholds = self._response.renew(goal.bands, self._sheddable_kw, meant_on, self._may_switch, now_s)
        return {"order": np.where(self._shed, np.int8(SHED), np.int8(FREE))}

    def new_thresholds(self) -> Thresholds | None:
        return self._new_thresholds

    def moving_columns(self, snapshot: Snapshot, reach: Reach) -> tuple[str, ...]:
        """Return none, since the agent watches each plug's meter itself."""
        return ()

    def release(self) -> None:
        self._shed = np.zeros_like(self._shed)

    def outlook(self, now_s: float) -> Outlook | None:
        if not self._baseline_samples.all() and self._readings < _START_UP_READINGS:
            return None
        columns = self._columns
        total_kw = float(self._sheddable_kw.sum())
        if abs(total_kw - self._offered_kw) > _REVISED_SHARE * self._offered_kw:
            self._revision += 1
            self._offered_kw = total_kw
        baseline_kw = float(self._baseline_kw.sum())
        outlook = steady_outlook(
            now_s, baseline_kw, Headroom([0.0]), self._decrease(total_kw), _RESPONSE_S, _SETTLING_S
        )
        plugs = PlugCounts(
            total=len(self._shed), usable=int(columns["usable"].sum()), off=int((columns["is_on"] == 0).sum())
        )
        drift_kw = [self._unshed_kw - baseline_kw]
        return replace(outlook, drift_kw=drift_kw, follows_frequency=True, revision=self._revision, plugs=plugs)

    def _decrease(self, total_kw: float) -> Headroom:
        """Return what the plugs can shed by taking turns, and the rest as a burst until the first must come on."""
        columns, sheddable_kw = self._columns, self._sheddable_kw
        # Each must come on again after max_off_s, and the largest may be the one that is resting.
        off_share = columns["max_off_s"] / (columns["max_off_s"] + columns["min_on_s"])
        sustained_kw = min(_OFFERED_SHARE * float(sheddable_kw @ off_share), total_kw - float(sheddable_kw.max()))
        each_left_s = np.where(sheddable_kw > 0, columns["max_off_s"] - self._off_s, np.inf)
        left_s = float(each_left_s.min(initial=DAY_S))
        burst_kw = total_kw - sustained_kw
        return steady_headroom(sustained_kw, burst_kw, stored_kwh=burst_kw * max(left_s, 0) / HOUR_S)

    def _learn(self, columns: Columns, is_on: Bools, is_off: Bools) -> None:
        """Count one second of each plug's timers, and learn its baseline unless it is shed or catching up."""
        self._readings += 1
        self._off_s = np.where(is_off, self._off_s + 1, 0)
        self._served_s += is_off
        change_s = np.where(is_on, -1, _CATCHING_UP_TIMES)
        self._catching_up_s = (self._catching_up_s + change_s).clip(0, _LONGEST_CATCHING_UP_S)

        has_been_heard = (self._baseline_samples > 0) | (columns["draws_kw"] > 0)
        learns = is_on & (self._catching_up_s == 0) & (has_been_heard | (self._readings > _START_UP_READINGS))
        self._baseline_samples = np.minimum(self._baseline_samples + learns, _BASELINE_MEMORY_S)
        error_kw = np.where(learns, columns["power_kw"] - self._baseline_kw, 0)
        self._baseline_kw += error_kw / np.maximum(self._baseline_samples, 1)

    def _choose_shed(self, cut_kw: float) -> None:
        """Choose which plugs are shed, to cut about this much. Those that have served least go first and end last."""
        each_kw = self._sheddable_kw
        shed = self._shed.copy()
        free = self._may_switch & (self._response.tripped == FREE)

        # A turn ends before max_off_s if the plugs that are on can take over most of its power.
        spare_kw = float(each_kw @ (free & ~shed))
        turn_s = np.minimum(_TURN_S, _TURN_SHARE_OF_MAX_OFF * self._columns["max_off_s"])
        for plug in self._most_served_first(free & shed & (self._off_s > turn_s)):
            if each_kw[plug] <= spare_kw * (2 - _SWITCHING_SHARE):
                shed[plug] = False
                free[plug] = False
                spare_kw = spare_kw - each_kw[plug]

        missing_kw = cut_kw - float(each_kw @ shed)
        if missing_kw < 0:
            for plug in self._most_served_first(free & shed):
                if missing_kw < 0 and -missing_kw >= _SWITCHING_SHARE * each_kw[plug]:
                    shed[plug] = False
                    missing_kw += each_kw[plug]
        else:
            for plug in reversed(self._most_served_first(free & ~shed)):
                if missing_kw >= _SWITCHING_SHARE * each_kw[plug]:
                    shed[plug] = True
                    missing_kw -= each_kw[plug]
        self._shed = shed

    def _most_served_first(self, plugs: Bools) -> list[int]:
        indices = plugs.nonzero()[0]
        ranked: list[int] = indices[np.argsort(-self._served_s[indices], kind="stable")].tolist()
        return ranked
