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
"""This share of the physical limit is offered. The rest is for the trim and for errors of the model."""
_STORED_S = 270.0
"""Seconds of baseline power that a rested fleet can add to its sustained change, over any duration."""
_NOTICEABLE_SHARE = 0.05
_REFERENCE_EVERY = 20
"""One fridge in this many goes last whichever way the fleet is moved, and so is mostly left alone."""
_DEAD_BAND_SHARE = 0.003
"""Over a slow link, no command is spent on an error under this share of the baseline."""
_REST_S = 600.0
"""Over a slow link, a fridge that has had a command within this time gets another only after those that have not."""
_RANKS = 6
"""The ranks of the queue over a slow link: three degrees of readiness, on either side of its cut."""
_RELEARN_S = 30.0
_REACH_EVERY_S = 5


class TerSettings(Settings):
    """The keys of the fridges' controller. The defaults are from `flexbsp tune`."""

    gains: Gains = Gains(kp=0.0484, ki=0.0704)
    model: FridgeModel = FridgeModel()


class TerController(FleetController):
    """Moves a share of the fridges off their normal set-point: to the high one if it is positive, or else to the low.

    The fridges stand in a ring. Those that go high are counted from its head and those that go low from its tail, so a
    small change of share switches few of them. The reference fridges come after the ring either way, so that the
    baseline has some at rest to learn from.

    Over a prompt link, a PI on the metered power corrects the share. Over a slow one, the model's error at each
    fridge's last reading is taken to last, which corrects as fast as the readings come and cannot oscillate.
    """

    reading_columns = ("temperature_c", "setpoint")
    plausible_ranges = MappingProxyType({"power_kw": (-0.1, 10), "temperature_c": (-40, 60)})
    setting = SettingColumn("setpoint", own_control=NORMAL, commands_per_hour=10)

    def __init__(self, settings: TerSettings) -> None:
        self._model = settings.model
        self._gains = settings.gains
        self._pi = Pi(-1, 1)
        self._reach_due = Every(_REACH_EVERY_S)
        self._ring_turn = Every(INTERVAL_S)
        self._share = 0.0
        self._beliefs = Beliefs(0, self.setting)

    def _start_with_fleet(self, snapshot: Snapshot) -> None:
        count = snapshot.beliefs.count
        self._beliefs = snapshot.beliefs
        self._resting = RestingState(self._model, snapshot.columns)
        self._is_reference = np.arange(count) % _REFERENCE_EVERY == _REFERENCE_EVERY - 1
        self._ring: Ints = (~self._is_reference).nonzero()[0]
        self._make_queues()
        self._warmth_c: Floats = np.zeros(count, np.float32)
        self._model_error_kw = 0.0
        self._reach = Reach(0, 0)
        self._baseline_kw = 0.0
        self._since_learning_s = np.inf

    def _make_queues(self) -> None:
        references = self._is_reference.nonzero()[0]
        self._queues = {HIGH: np.append(self._ring, references), LOW: np.append(self._ring[::-1], references)}

    def observe(self, snapshot: Snapshot) -> Reach:
        beliefs = snapshot.beliefs
        if beliefs is not self._beliefs:
            self._start_with_fleet(snapshot)
        self._learn_baseline(snapshot)
        self._move_forward(snapshot)
        if self._reach_due.due(snapshot.time_s) or not self._reach.max_kw or not beliefs.all_obey:
            self._reach = Reach(
                min_kw=self._power_kw(HIGH), max_kw=self._power_kw(LOW), silent_extra_kw=self._silent_extra_kw(snapshot)
            )
        if beliefs.is_prompt:
            self.believed_kw = None
            if snapshot.goal_kw is not None and self._baseline_kw:
                excess = (snapshot.power_kw - snapshot.goal_kw) / self._baseline_kw
                self._pi.update(excess, self._gains, snapshot.command_age_s)
        else:
            self.believed_kw = self._power_kw(beliefs.wanted)
            self._pi.reset()
        return self._reach

    def decide(self, goal: Goal, now_s: float) -> Columns:
        beliefs = self._beliefs
        probed = beliefs.to_probe(~self._is_reference)
        setpoint = np.zeros(beliefs.count, np.int8)
        if len(probed):
            # Two go high for each that goes low, which about cancels.
            setpoint[probed] = np.where(probed % 3, HIGH, LOW)
            cut_kw = self._power_kw(setpoint) - goal.power_kw
        else:
            cut_kw = self._power_kw(NORMAL) - goal.power_kw
        if self.believed_kw is not None:
            dead_band_kw = _DEAD_BAND_SHARE * self._baseline_kw
            if abs(cut_kw) <= dead_band_kw:
                cut_kw = 0.0
            elif abs(self.believed_kw - goal.power_kw) <= dead_band_kw and beliefs.wanted[probed].all():
                return {"setpoint": beliefs.wanted}  # The last command is close enough, and has every probe in it.

        share = self._pi.output(feedforward=self._share_for(cut_kw, probed))
        if share * self._share <= 0 and beliefs.is_prompt and self._ring_turn.due(now_s):
            # Everybody switches as the share changes sign, so this is when the ring turns without a bump.
            self._ring = np.roll(self._ring, round(GOLDEN_SHARE * len(self._ring)))
            self._make_queues()
        self._share = share
        side = HIGH if share > 0 else LOW
        moved = self._queue(side, probed)[: round(abs(share) * beliefs.count)]
        setpoint[moved] = side
        if self.believed_kw is not None:
            self.believed_kw = self._power_kw(setpoint)
        return {"setpoint": setpoint}

    def outlook(self, now_s: float) -> Outlook | None:
        if not self._baseline_kw:
            return None
        increase = self._headroom(LOW, right_now_kw=self._reach.max_kw - self._baseline_kw)
        decrease = self._headroom(HIGH, right_now_kw=self._baseline_kw - self._reach.min_kw)
        return steady_outlook(now_s, self._baseline_kw, increase, decrease, _RESPONSE_S, _SETTLING_S)

    def moving_columns(self, snapshot: Snapshot, reach: Reach) -> tuple[str, ...]:
        """Return the power if any fridge is steered or should be, since only fridges at rest draw a steady power."""
        missing_kw = min(snapshot.goal_kw or 0, reach.max_kw) - snapshot.power_kw
        is_steered = snapshot.columns["setpoint"].any() or missing_kw > _NOTICEABLE_SHARE * reach.max_kw
        is_off = snapshot.power_kw <= 0  # They may be, for minutes, while they warm up.
        if is_steered and not is_off:
            return ("power_kw",)
        return super().moving_columns(snapshot, reach)

    def release(self) -> None:
        self._pi.reset()

    def _learn_baseline(self, snapshot: Snapshot) -> None:
        """Learn the baseline every 30 s, and with every snapshot at the start or while there is none."""
        beliefs, resting = snapshot.beliefs, self._resting
        resting.note_steered(snapshot.columns["setpoint"] != NORMAL)
        self._since_learning_s += snapshot.step_s
        if self._since_learning_s >= _RELEARN_S or beliefs.now_s < _RELEARN_S or not self._baseline_kw:
            is_new = beliefs.reports.age_s < self._since_learning_s
            step_s = snapshot.step_s if np.isinf(self._since_learning_s) else self._since_learning_s
            resting.learn(snapshot.columns, is_new, step_s, max(beliefs.reports.period_s, _RELEARN_S))
            self._baseline_kw = float(resting.rest_kw.sum())
            self._since_learning_s = 0.0

    def _move_forward(self, snapshot: Snapshot) -> None:
        """Take each new temperature, and let the model move the other fridges on."""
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
        """Return what each fridge would draw now at this set-point. One for all is cached until the next snapshot."""
        if not isinstance(setpoint, int):
            return self._resting.rest_kw * self._model.power_ratio(self._warmth_c, setpoint)
        if setpoint not in self._each_kw_at:
            self._each_kw_at[setpoint] = self._resting.rest_kw * self._model.power_ratio(self._warmth_c, setpoint)
        return self._each_kw_at[setpoint]

    def _power_kw(self, setpoint: Ints | int) -> float:
        """Return what the fleet would draw if it were sent this, with each fridge weighed by its chance of obeying."""
        beliefs = self._beliefs
        each_kw = self._each_kw(setpoint)
        error_kw = 0.0 if beliefs.is_prompt else self._model_error_kw
        if beliefs.all_obey:
            return float(each_kw.sum()) + error_kw
        unsteered_kw = self._each_kw(beliefs.unsteered)
        return float(unsteered_kw.sum() + beliefs.obeys @ (each_kw - unsteered_kw)) + error_kw

    def _silent_extra_kw(self, snapshot: Snapshot) -> float:
        reports = snapshot.beliefs.reports
        if not reports.has_silent:
            return 0.0
        return float((self._each_kw(NORMAL) - snapshot.columns["power_kw"]) @ reports.is_silent)

    def _queue(self, side: int, probed: Ints) -> Ints:
        """Return the steerable, unprobed fridges in the order in which they are to be at this set-point."""
        beliefs, queue = self._beliefs, self._queues[side]
        if len(probed) or not beliefs.all_obey:
            is_free = beliefs.is_steerable.copy()
            is_free[probed] = False
            queue = queue[is_free[queue]]
        if beliefs.is_prompt:
            return queue
        # Those that are there stay there. Either side of the cut stand those that can best take another command.
        # Readiness is 0 for a fridge that is over its budget, 1 if it has had a command lately, and otherwise 2.
        readiness = np.where(beliefs.is_over_budget, 0, 1 + beliefs.has_rested(_REST_S))
        rank = np.where(beliefs.wanted == side, readiness, _RANKS - 1 - readiness).astype(np.int8)
        rank[self._is_reference] += _RANKS
        return queue.take(np.argsort(rank.take(queue), kind="stable"))

    def _share_for(self, cut_kw: float, probed: Ints) -> float:
        """Return the share of the fleet, from the front of the queue, that by the model cuts this much power."""
        if not cut_kw:
            return 0.0
        side = HIGH if cut_kw > 0 else LOW
        moved_kw = np.abs(self._each_kw(NORMAL) - self._each_kw(side))
        if not self._beliefs.all_obey:
            moved_kw *= self._beliefs.obeys
        reached_kw = moved_kw.take(self._queue(side, probed)).cumsum()
        fridges = int(reached_kw.searchsorted(np.float32(abs(cut_kw))))
        return side * fridges / self._beliefs.count

    def _headroom(self, side: int, right_now_kw: float) -> Headroom:
        """Return the headroom towards this set-point, at which the power would change by `right_now_kw` at first.

        The change that lasts once the temperatures have settled is sustained, and the rest is a burst. A fridge's part
        of the stored energy shrinks to nothing as its temperature moves to that set-point.
        """
        rest_kw, obeys = self._resting.rest_kw, self._beliefs.obeys
        steerable_kw = float(rest_kw @ obeys)
        sustained_kw = abs(self._model.settled_ratio(side) - 1) * steerable_kw
        unspent_share = (1 - side / FRIDGE_SHIFT_C * self._warmth_c).clip(0, 1)
        return steady_headroom(
            _OFFERED_SHARE * sustained_kw,
            burst_kw=_OFFERED_SHARE * min(right_now_kw - sustained_kw, steerable_kw / 2),
            stored_kwh=float((rest_kw * unspent_share) @ obeys) * _STORED_S / HOUR_S,
        )
