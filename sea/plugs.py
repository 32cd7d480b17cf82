"""The aggregator of real plugs: learns what each draws, picks some to match a request, and lets them take turns."""

import numpy as np
from msgspec.structs import replace

from bspcore.arrays import Bools, Floats
from bspcore.messages import Columns, Headroom, Outlook, PlugCounts
from bspcore.services import Direction
from bspcore.thresholds import FREE, SHED
from sea.controller import FleetController, Goal, Reach, Snapshot, Thresholds, steady_headroom, steady_outlook
from sea.droop.response import DroopSettings, Response

_RESPONSE_S = 2.0
"""A tick of the coordinator and one of the agent. The time that the plugs take to answer is measured, and added."""
_SETTLING_S = 30.0
_BASELINE_MEMORY_S = 1800
_CATCHING_UP_S = 1800.0
"""After a shed, a load draws more than usual for up to twice as long as it was off, and this at most."""
_TURN_S = 600.0
_WORTH_A_SWITCH = 0.6
"""Of a plug's power. Above a half, so that a target between two plugs switches neither to and fro."""
_OFFERED_SHARE = 0.9
_MUSTER_READINGS = 8
"""The first baseline waits this long for every meter to be heard."""
_NEWS_SHARE = 0.05
_LARGEST_KW = 1000


class PlugsController(FleetController):
    reading_columns = ("draws_kw", "usable", "is_on", "held", "may_switch")
    slow_columns = ("max_off_s", "min_on_s")
    slows_with_link = False

    def __init__(self, settings: DroopSettings, largest_scale: float) -> None:
        self.plausible_ranges = dict.fromkeys(("power_kw", "draws_kw"), (0, _LARGEST_KW * largest_scale))
        self._settings = settings
        self._new_thresholds: Thresholds | None = None
        self._revision, self._offered_kw = 0, 0.0
        self._meet_fleet(0)

    def _meet_fleet(self, count: int) -> None:
        self._response = Response(self._settings, count)
        self._shed: Bools = np.zeros(count, bool)
        self._readings = 0
        self._baseline_kw, self._samples, self._off_s, self._served_s, self._catching_up_s = np.zeros((5, count))

    def observe(self, snapshot: Snapshot) -> Reach:
        self._columns = columns = snapshot.columns
        if len(columns["power_kw"]) != len(self._shed):
            self._meet_fleet(len(columns["power_kw"]))
        is_on, usable = columns["is_on"] > 0, columns["usable"] > 0
        self._learn(columns, is_on)
        self._sheddable_kw: Floats = columns["draws_kw"] * usable
        self._may_switch: Bools = (columns["may_switch"] > 0) & usable
        # An order that the agent overruled, at max_off_s for instance, is void.
        self._shed &= usable & (self._may_switch | ~is_on)
        self._unshed_kw = float(np.where(is_on, columns["power_kw"], columns["draws_kw"]).sum())
        response = self._response
        response.observe(snapshot.frequency_hz, columns["held"], snapshot.time_s)
        # On/off loads meet a droop line in steps. What they really hold is reported, so nobody fights it.
        response_kw = -float(self._sheddable_kw @ ((response.held == SHED) & ~self._shed & ~is_on))
        within_reach_kw = float(self._sheddable_kw @ (self._may_switch | ~is_on))
        min_kw = self._unshed_kw - max(within_reach_kw - response.reserved_kw(Direction.DECREASE), 0)
        wish_kw = self._unshed_kw - float(self._baseline_kw.sum())
        return Reach(min_kw, self._unshed_kw, wish_kw, response_kw, response.state, float(self._sheddable_kw.max()))

    def decide(self, goal: Goal, now_s: float) -> Columns:
        # Nobody's boiler is switched off just to keep to a baseline.
        self._pick(self._unshed_kw - goal.power_kw if goal.is_delivering else 0.0)
        self._new_thresholds = self._response.renew(
            goal.bands, self._sheddable_kw, ~self._shed, self._may_switch, now_s
        )
        return {"order": np.where(self._shed, np.int8(SHED), np.int8(FREE))}

    def new_thresholds(self) -> Thresholds | None:
        return self._new_thresholds

    def moving_columns(self, snapshot: Snapshot, reach: Reach) -> tuple[str, ...]:
        """The agent watches each plug's meter itself."""
        return ()

    def release(self) -> None:
        self._shed = np.zeros_like(self._shed)

    def outlook(self, now_s: float) -> Outlook | None:
        columns, sheddable_kw = self._columns, self._sheddable_kw
        if not self._samples.all() and self._readings < _MUSTER_READINGS:
            return None
        total_kw, baseline_kw = float(sheddable_kw.sum()), float(self._baseline_kw.sum())
        off_share = columns["max_off_s"] / (columns["max_off_s"] + columns["min_on_s"])
        # Each must come on again after max_off_s, and the largest may be the one that is resting.
        sustained_kw = min(_OFFERED_SHARE * float(sheddable_kw @ off_share), total_kw - float(sheddable_kw.max()))
        left_s = float(np.where(sheddable_kw > 0, columns["max_off_s"] - self._off_s, np.inf).min(initial=86_400))
        burst_kw = total_kw - sustained_kw
        decrease = steady_headroom(sustained_kw, burst_kw, burst_kw * max(left_s, 0) / 3600)
        if abs(total_kw - self._offered_kw) > _NEWS_SHARE * self._offered_kw:
            self._revision, self._offered_kw = self._revision + 1, total_kw
        outlook = steady_outlook(now_s, baseline_kw, Headroom([0.0]), decrease, _RESPONSE_S, _SETTLING_S)
        plugs = PlugCounts(len(sheddable_kw), int(columns["usable"].sum()), int((columns["is_on"] == 0).sum()))
        drift_kw = [self._unshed_kw - baseline_kw]
        return replace(outlook, drift_kw=drift_kw, follows_frequency=True, revision=self._revision, plugs=plugs)

    def _learn(self, columns: Columns, is_on: Bools) -> None:
        """A baseline learns from neither a shed nor the catching up after it."""
        self._readings += 1
        self._off_s = (self._off_s + 1) * ~is_on
        self._served_s += ~is_on
        self._catching_up_s = (self._catching_up_s + np.where(is_on, -1, 2)).clip(0, _CATCHING_UP_S)
        has_been_heard = (self._samples > 0) | (columns["draws_kw"] > 0)
        learns = is_on & (self._catching_up_s == 0) & (has_been_heard | (self._readings > _MUSTER_READINGS))
        self._samples = np.minimum(self._samples + learns, _BASELINE_MEMORY_S)
        self._baseline_kw += learns * (columns["power_kw"] - self._baseline_kw) / np.maximum(self._samples, 1)

    def _pick(self, cut_kw: float) -> None:
        kw, shed = self._sheddable_kw, self._shed.copy()
        free = self._may_switch & (self._response.held == FREE)
        spare_kw = float(kw @ (free & ~shed))
        # A turn ends early if others can take over, the longest first.
        for plug in self._longest_first(
            free & shed & (self._off_s > np.minimum(_TURN_S, 0.8 * self._columns["max_off_s"]))
        ):
            if kw[plug] <= spare_kw * (2 - _WORTH_A_SWITCH):
                shed[plug], free[plug], spare_kw = False, False, spare_kw - kw[plug]
        missing_kw = cut_kw - float(kw @ shed)
        queue = self._longest_first(free & shed) if missing_kw < 0 else self._longest_first(free & ~shed)[::-1]
        for plug in queue:
            if abs(missing_kw) >= _WORTH_A_SWITCH * kw[plug] and (missing_kw < 0) == shed[plug]:
                missing_kw += kw[plug] if shed[plug] else -kw[plug]
                shed[plug] = not shed[plug]
        self._shed = shed

    def _longest_first(self, plugs: Bools) -> list[int]:
        indices = plugs.nonzero()[0]
        ranked: list[int] = indices[np.argsort(-self._served_s[indices], kind="stable")].tolist()
        return ranked
