"""The fridges' controller: the model gives a share of the fleet, and the meters correct it."""

from types import MappingProxyType

import numpy as np

from bspcore.arrays import GOLDEN_SHARE, Floats, Ints
from bspcore.equipment import FRIDGE_SHIFT_C
from bspcore.messages import Columns, Headroom, Outlook
from bspcore.settings import Settings
from bspcore.times import HOUR_S, INTERVAL_S, Every
from sea.beliefs.beliefs import Beliefs
from sea.beliefs.setting import SettingColumn
from sea.controller import FleetController, Goal, Reach, Snapshot, steady_headroom, steady_outlook
from sea.pi import Gains, Pi
from sea.ter.baseline import RestingState
from sea.ter.model import HIGH, LOW, NORMAL, FridgeModel

_RESPONSE_S = 5.0
_SETTLING_S = 20.0
_OFFERED_SHARE = 0.9
"""Of the physical limit. The rest is for the trim and for errors of the model."""
_STORED_S = 270.0
"""Seconds of baseline power that a rested fleet can add to its sustained change, over any duration."""
_NOTICEABLE_SHARE = 0.05
_REFERENCE_EVERY = 20
"""One fridge in this many goes last whichever way the fleet is moved, and so is mostly left alone."""
_DEAD_BAND_SHARE = 0.003
"""Of the baseline. Over a slow link, no command is spent on a smaller error."""
_REST_S = 600.0
"""Over a slow link, a fridge that has had a command within this time is the last to get another."""
_RELEARN_S = 30.0


class TerSettings(Settings):
    gains: Gains = Gains(kp=0.0484, ki=0.0704)
    model: FridgeModel = FridgeModel()


class TerController(FleetController):
    """A positive share is at the high set-point, and a negative one at the low.

    The fridges stand in a ring. Those that go high are counted from its head and those that go low from its
    tail, so a small change of share switches few of them.

    Over a prompt link, a PI on the metered power corrects the share. Over a slow one, the model's error at each
    fridge's last reading is taken to last, which corrects as fast as the readings come and cannot oscillate.
    """

    reading_columns = ("temperature_c", "setpoint")
    plausible_ranges = MappingProxyType({"power_kw": (-0.1, 10), "temperature_c": (-40, 60)})
    setting = SettingColumn("setpoint", NORMAL, commands_per_hour=10)

    def __init__(self, settings: TerSettings) -> None:
        self._model = settings.model
        self._gains = settings.gains
        self._pi = Pi(-1, 1)
        self._remeasure = Every(5)
        self._take_turns = Every(INTERVAL_S)
        self._share = 0.0
        self._beliefs = Beliefs(0, self.setting)

    def _meet_fleet(self, snapshot: Snapshot) -> None:
        count = snapshot.beliefs.count
        self._beliefs = snapshot.beliefs
        self._resting = RestingState(self._model, snapshot.columns)
        self._is_reference = np.arange(count) % _REFERENCE_EVERY == _REFERENCE_EVERY - 1
        self._ring: Ints = (~self._is_reference).nonzero()[0]
        self._line_up()
        self._warmth_c: Floats = np.zeros(count, np.float32)
        self._model_error_kw = 0.0
        self._reach = Reach(0, 0)
        self._baseline_kw = 0.0
        self._unlearned_s = np.inf

    def _line_up(self) -> None:
        references = self._is_reference.nonzero()[0]
        self._lines = {HIGH: np.append(self._ring, references), LOW: np.append(self._ring[::-1], references)}

    def observe(self, snapshot: Snapshot) -> Reach:
        beliefs = snapshot.beliefs
        if beliefs is not self._beliefs:
            self._meet_fleet(snapshot)
        self._learn_baseline(snapshot)
        self._move_forward(snapshot)
        if self._remeasure.due(snapshot.time_s) or not self._reach.max_kw or not beliefs.all_obey:
            self._reach = Reach(self._power_kw(HIGH), self._power_kw(LOW), silent_extra_kw=self._unheard_kw(snapshot))
        self.believed_kw = None if beliefs.is_prompt else self._power_kw(beliefs.wanted)
        if not beliefs.is_prompt:
            self._pi.reset()
        elif snapshot.goal_kw is not None and self._baseline_kw:
            excess = (snapshot.power_kw - snapshot.goal_kw) / self._baseline_kw
            self._pi.update(excess, self._gains, snapshot.command_age_s)
        return self._reach

    def decide(self, goal: Goal, now_s: float) -> Columns:
        beliefs = self._beliefs
        probed = beliefs.to_probe(~self._is_reference)
        setpoint = np.zeros(beliefs.count, np.int8)
        # Two go high for each that goes low, which about cancels.
        if len(probed):
            setpoint[probed] = np.where(probed % 3, HIGH, LOW)
        cut_kw = self._power_kw(setpoint if len(probed) else NORMAL) - goal.power_kw
        if self.believed_kw is not None:
            dead_band_kw = _DEAD_BAND_SHARE * self._baseline_kw
            if abs(cut_kw) <= dead_band_kw:
                cut_kw = 0.0
            elif abs(self.believed_kw - goal.power_kw) <= dead_band_kw and beliefs.wanted[probed].all():
                return {"setpoint": beliefs.wanted}
        share = self._pi.output(self._share_for(cut_kw, probed))
        if share * self._share <= 0 and beliefs.is_prompt and self._take_turns.due(now_s):
            # Everybody switches as the share changes sign, so this is when the ring turns without a bump.
            self._ring = np.roll(self._ring, round(GOLDEN_SHARE * len(self._ring)))
            self._line_up()
        self._share = share
        way = HIGH if share > 0 else LOW
        setpoint[self._line(way, probed)[: round(abs(share) * beliefs.count)]] = way
        if self.believed_kw is not None:
            self.believed_kw = self._power_kw(setpoint)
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

    def _learn_baseline(self, snapshot: Snapshot) -> None:
        beliefs, resting = snapshot.beliefs, self._resting
        resting.note_settings(snapshot.columns["setpoint"] != NORMAL)
        self._unlearned_s += snapshot.step_s
        if self._unlearned_s >= _RELEARN_S or beliefs.now_s < _RELEARN_S or not self._baseline_kw:
            is_unseen = beliefs.reports.age_s < self._unlearned_s
            step_s = snapshot.step_s if np.isinf(self._unlearned_s) else self._unlearned_s
            resting.learn(snapshot.columns, is_unseen, step_s, max(beliefs.reports.period_s, _RELEARN_S))
            self._baseline_kw, self._unlearned_s = float(resting.rest_kw.sum()), 0.0

    def _move_forward(self, snapshot: Snapshot) -> None:
        """Take each new reading, and let the model move the other fridges on."""
        beliefs, columns, resting = snapshot.beliefs, snapshot.columns, self._resting
        self._each_kw_at: dict[int, Floats] = {}
        read_c = columns["temperature_c"] - resting.normal_c
        if beliefs.reports.all_are_new:
            self._warmth_c = read_c
        else:
            moved_c = self._model.warmth_after(self._warmth_c, beliefs.in_force(), snapshot.step_s)
            self._warmth_c = np.where(snapshot.is_unseen, read_c, moved_c)
        if not beliefs.is_prompt:
            modelled_kw = resting.rest_kw * self._model.power_ratio(read_c, columns["setpoint"])
            self._model_error_kw = float((columns["power_kw"] - modelled_kw).sum())

    def _each_kw(self, setpoint: Ints | int) -> Floats:
        if not isinstance(setpoint, int):
            return self._resting.rest_kw * self._model.power_ratio(self._warmth_c, setpoint)
        if setpoint not in self._each_kw_at:
            self._each_kw_at[setpoint] = self._resting.rest_kw * self._model.power_ratio(self._warmth_c, setpoint)
        return self._each_kw_at[setpoint]

    def _power_kw(self, setpoint: Ints | int) -> float:
        """Return what the fleet would draw if it were sent this."""
        beliefs, each_kw = self._beliefs, self._each_kw(setpoint)
        error_kw = 0.0 if beliefs.is_prompt else self._model_error_kw
        if beliefs.all_obey:
            return float(each_kw.sum()) + error_kw
        unsteered_kw = self._each_kw(beliefs.unsteered)
        return float(unsteered_kw.sum() + beliefs.obeys @ (each_kw - unsteered_kw)) + error_kw

    def _unheard_kw(self, snapshot: Snapshot) -> float:
        reports = snapshot.beliefs.reports
        if not reports.has_silent:
            return 0.0
        return float((self._each_kw(NORMAL) - snapshot.columns["power_kw"]) @ reports.is_silent)

    def _line(self, way: int, probed: Ints) -> Ints:
        """Return the fridges in the order in which they are to be at this set-point."""
        beliefs, line = self._beliefs, self._lines[way]
        if len(probed) or not beliefs.all_obey:
            is_free = beliefs.is_steerable.copy()
            is_free[probed] = False
            line = line[is_free[line]]
        if beliefs.is_prompt:
            return line
        # Those that are there stay there. Either side of the cut stand those that can best take another command.
        readiness = np.where(beliefs.is_over_budget, 0, 1 + beliefs.has_rested(_REST_S))
        rank = np.where(beliefs.wanted == way, readiness, 5 - readiness).astype(np.int8)
        rank[self._is_reference] += 6
        return line.take(np.argsort(rank.take(line), kind="stable"))

    def _share_for(self, cut_kw: float, probed: Ints) -> float:
        if not cut_kw:
            return 0.0
        way = HIGH if cut_kw > 0 else LOW
        moved_kw = np.abs(self._each_kw(NORMAL) - self._each_kw(way))
        if not self._beliefs.all_obey:
            moved_kw *= self._beliefs.obeys
        reached_kw = moved_kw.take(self._line(way, probed)).cumsum()
        return way * int(reached_kw.searchsorted(np.float32(abs(cut_kw)))) / self._beliefs.count

    def _room(self, setpoint: int) -> Headroom:
        steerable_kw = float(self._resting.rest_kw @ self._beliefs.obeys)
        sustained_kw = abs(self._model.held_ratio(setpoint) - 1) * steerable_kw
        right_now_kw = -setpoint * (
            (self._reach.min_kw if setpoint == HIGH else self._reach.max_kw) - self._baseline_kw
        )
        unspent_kw = self._resting.rest_kw * (1 - setpoint / FRIDGE_SHIFT_C * self._warmth_c).clip(0, 1)
        return steady_headroom(
            _OFFERED_SHARE * sustained_kw,
            burst_kw=_OFFERED_SHARE * min(right_now_kw - sustained_kw, steerable_kw / 2),
            stored_kwh=float(unspent_kw @ self._beliefs.obeys) * _STORED_S / HOUR_S,
        )
