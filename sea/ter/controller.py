"""The fridges' controller: the model gives a share of the fleet, and a PI corrects it."""

from types import MappingProxyType

import numpy as np

from bspcore.arrays import GOLDEN_SHARE, Floats, Ints
from bspcore.equipment import FRIDGE_NORMAL_C, FRIDGE_SHIFT_C
from bspcore.messages import Columns, Outlook, Room
from bspcore.settings import Settings
from bspcore.times import HOUR_S, INTERVAL_S, Every
from sea.controller import Controller, Goal, Reach, Snapshot, steady_outlook, steady_room
from sea.pi import Gains, Pi
from sea.ter.model import FridgeModel

HIGH, NORMAL, LOW = 1, 0, -1

_RESPONSE_S = 5.0
_SETTLING_S = 20.0
_OFFERED_SHARE = 0.9
"""Of the physical limit. The rest is for the trim and for errors of the model."""
_STORED_S = 270.0
"""Seconds of baseline power that a rested fleet can add to its sustained change, over any duration."""
_AT_REST_C = 0.05
_NOTICEABLE_SHARE = 0.05


class TerSettings(Settings):
    gains: Gains = Gains(kp=0.0484, ki=0.0704)
    model: FridgeModel = FridgeModel()


class TerController(Controller):
    """A positive share is at the high set-point, and a negative one at the low.

    The fridges stand in a ring. Those that go high are counted from its head and those that go low from its
    tail, so a small change of share switches few of them.
    """

    reading_columns = ("temperature_c", "setpoint")
    plausible_ranges = MappingProxyType({"power_kw": (-0.1, 10), "temperature_c": (-40, 60)})

    def __init__(self, settings: TerSettings) -> None:
        self._model = settings.model
        self._gains = settings.gains
        self._pi = Pi(-1, 1)
        self._reach = Reach(0, 0)
        self._remeasure = Every(5)
        self._relearn = Every(30)
        self._take_turns = Every(INTERVAL_S)
        self._share = 0.0
        self._meet_fleet(0)

    def _meet_fleet(self, count: int) -> None:
        self._rest_kw = np.zeros(count, np.float32)
        self._seen_at_rest = np.zeros(count, bool)
        self._ring: Ints = np.arange(count)
        self._baseline_kw = 0.0

    def observe(self, snapshot: Snapshot) -> Reach:
        self._warmth_c: Floats = snapshot.columns["temperature_c"] - FRIDGE_NORMAL_C
        if len(self._rest_kw) != len(self._warmth_c):
            self._meet_fleet(len(self._warmth_c))
        if self._relearn.due(snapshot.time_s) or not self._baseline_kw:
            self._learn_rest_power(snapshot.columns)
        if self._remeasure.due(snapshot.time_s) or not self._reach.max_kw:
            self._reach = Reach(float(self._predicted_kw(HIGH).sum()), float(self._predicted_kw(LOW).sum()))
        if snapshot.goal_kw is not None and self._baseline_kw:
            excess = (snapshot.power_kw - snapshot.goal_kw) / self._baseline_kw
            self._pi.update(excess, self._gains, snapshot.command_age_s)
        return self._reach

    def decide(self, goal: Goal, now_s: float) -> Columns:
        share = self._pi.output(self._share_for(goal.power_kw))
        if share * self._share <= 0 and self._take_turns.due(now_s):
            # Everybody switches as the share changes sign, so this is when the ring turns without a bump.
            self._ring = np.roll(self._ring, round(GOLDEN_SHARE * len(self._ring)))
        self._share = share
        setpoint = np.zeros(len(self._ring), np.int8)
        queue = self._ring if share > 0 else self._ring[::-1]
        setpoint[queue[: round(abs(share) * len(queue))]] = HIGH if share > 0 else LOW
        return {"setpoint": setpoint}

    def outlook(self, now_s: float) -> Outlook | None:
        if not self._baseline_kw:
            return None
        increase, decrease = self._room(LOW), self._room(HIGH)
        return steady_outlook(now_s, self._baseline_kw, increase, decrease, _RESPONSE_S, _SETTLING_S)

    def moving_columns(self, snapshot: Snapshot, reach: Reach) -> tuple[str, ...]:
        """Only fridges at rest draw a steady power."""
        missing_kw = min(snapshot.goal_kw or 0, reach.max_kw) - snapshot.power_kw
        is_steered = snapshot.columns["setpoint"].any() or missing_kw > _NOTICEABLE_SHARE * reach.max_kw
        is_off = snapshot.power_kw <= 0  # They may be, for minutes, while they warm up.
        return ("power_kw",) if is_steered and not is_off else super().moving_columns(snapshot, reach)

    def release(self) -> None:
        self._pi.reset()

    def _learn_rest_power(self, columns: Columns) -> None:
        """The baseline comes from fridges that are left alone, so it cannot absorb an activation."""
        untouched = columns["setpoint"] == NORMAL
        at_rest = untouched & (np.abs(self._warmth_c) < _AT_REST_C)
        ratio = self._model.power_ratio(self._warmth_c, NORMAL)
        self._seen_at_rest |= at_rest
        # After a restart in mid-delivery, the model has to speak for those still on their way back.
        telling = at_rest | (untouched & ~self._seen_at_rest & (ratio > 0.1))
        self._rest_kw[telling] = columns["power_kw"][telling] / ratio[telling]
        known = self._rest_kw > 0
        if known.any():
            self._rest_kw[~(known | self._seen_at_rest)] = self._rest_kw[known].mean()
        self._baseline_kw = float(self._rest_kw.sum())

    def _predicted_kw(self, setpoint: int) -> Floats:
        return self._rest_kw * self._model.power_ratio(self._warmth_c, setpoint)

    def _share_for(self, power_kw: float) -> float:
        normal_kw = self._predicted_kw(NORMAL)
        cut_kw = float(normal_kw.sum()) - power_kw
        setpoint, queue = (HIGH, self._ring) if cut_kw > 0 else (LOW, self._ring[::-1])
        moved_kw = np.abs(normal_kw - self._predicted_kw(setpoint)).take(queue).cumsum()
        return setpoint * int(moved_kw.searchsorted(np.float32(abs(cut_kw)))) / len(queue)

    def _room(self, setpoint: int) -> Room:
        sustained_kw = abs(self._model.held_ratio(setpoint) - 1) * self._baseline_kw
        right_now_kw = -setpoint * (
            (self._reach.min_kw if setpoint == HIGH else self._reach.max_kw) - self._baseline_kw
        )
        unspent = float((1 - setpoint / FRIDGE_SHIFT_C * self._warmth_c).clip(0, 1).mean())
        return steady_room(
            _OFFERED_SHARE * sustained_kw,
            burst_kw=_OFFERED_SHARE * min(right_now_kw - sustained_kw, self._baseline_kw / 2),
            stored_kwh=unspent * self._baseline_kw * _STORED_S / HOUR_S,
        )
