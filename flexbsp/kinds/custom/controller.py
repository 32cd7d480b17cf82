"""A third party's `Controller` as a `FleetController`."""

import math

from bspcore.messages import Columns, Outlook
from flexbsp.kinds import public
from flexbsp.kinds.custom.columns import as_columns
from sea.beliefs.answers import AnswerTimer, DeliveredShare
from sea.controller import FleetController, Goal, Reach, Snapshot, steady_headroom, steady_outlook

_SETTLING_RESPONSES = 3
"""A fleet is taken to have settled after this many of its response times."""
_BIAS_MEMORY_RESPONSES = 2
_OVERDUE_S = 90.0
"""An answer is overdue once it has been awaited for this long on top of the reports' period."""
_NEARLY_ALL = 0.9
"""A fleet that delivers more than this share of what is asked is offered in full."""


class CustomController(FleetController):
    """Runs a third party's controller, and measures for it how late and how fully the fleet answers.

    Over a slow link the fleet is believed to draw what it was asked, until its readings can show otherwise.
    """

    slows_with_link = False

    def __init__(self, theirs: public.Controller) -> None:
        self.reading_columns = theirs.readings
        self._theirs = theirs
        self._timer = AnswerTimer(float(theirs.response_s))
        self._delivered = DeliveredShare()
        self._goal_kw: float | None = None

    def observe(self, snapshot: Snapshot) -> Reach:
        self._flexibility = flexibility = self._theirs.observe(as_columns(snapshot.columns), snapshot.time_s)
        min_kw = flexibility.baseline_kw - flexibility.decrease_kw if flexibility.min_kw is None else flexibility.min_kw
        max_kw = flexibility.baseline_kw + flexibility.increase_kw if flexibility.max_kw is None else flexibility.max_kw
        if not (math.isfinite(flexibility.baseline_kw + min_kw + max_kw) and min_kw <= max_kw):
            raise ValueError(
                f"{type(self._theirs).__name__}.observe gave {flexibility}: make it finite, with min_kw <= max_kw"
            )
        self._reach = Reach(float(min_kw), float(max_kw))
        self._learn(snapshot)
        return self._reach

    def decide(self, goal: Goal, now_s: float) -> Columns:
        self._goal_kw = min(max(goal.power_kw, self._reach.min_kw), self._reach.max_kw)
        if self.bias_memory_s is not None:
            self.believed_kw = self._goal_kw
        return as_columns(self._theirs.decide(goal.power_kw, now_s))

    def outlook(self, now_s: float) -> Outlook:
        flexibility = self._flexibility
        response_s = float(self._theirs.response_s)
        share = 1.0 if self._delivered.share > _NEARLY_ALL else self._delivered.share
        increase = steady_headroom(share * float(flexibility.increase_kw))
        decrease = steady_headroom(share * float(flexibility.decrease_kw))
        settling_s = _SETTLING_RESPONSES * response_s
        return steady_outlook(now_s, float(flexibility.baseline_kw), increase, decrease, response_s, settling_s)

    def answer_s(self) -> float:
        return self._timer.answer_s

    def release(self) -> None:
        self._goal_kw = None
        self._theirs.release()

    def _learn(self, snapshot: Snapshot) -> None:
        """Time the fleet's answer to its goal, and decide what to believe that it draws.

        the fleet's answers are   it is believed to draw
        prompt                    what it reports
        slow                      its goal, corrected slowly by what it reports
        overdue                   what it reports, so that the status shows a shortfall
        """
        beliefs, flexibility, baseline_kw = snapshot.beliefs, self._flexibility, float(self._flexibility.baseline_kw)
        goal_kw = baseline_kw if self._goal_kw is None else self._goal_kw
        range_kw = self._reach.max_kw - self._reach.min_kw
        self._timer.observe(snapshot.columns["power_kw"], goal_kw, range_kw, beliefs.now_s, snapshot.step_s)
        headroom_kw = float(flexibility.increase_kw if goal_kw > baseline_kw else flexibility.decrease_kw)
        seen_after_s = self._theirs.response_s + beliefs.link.lag_s
        moved_kw, asked_kw = snapshot.power_kw - baseline_kw, goal_kw - baseline_kw
        self._delivered.observe(moved_kw, asked_kw, headroom_kw, seen_after_s, snapshot.step_s)
        if beliefs.is_prompt and not self._timer.may_be_slow:
            self.believed_kw = self.bias_memory_s = None
        elif self._timer.waiting_s > _OVERDUE_S + beliefs.reports.period_s:
            # Nothing shows that it does as it is told, and the status must say so.
            self.believed_kw, self.bias_memory_s = snapshot.power_kw, None
        else:
            self.believed_kw, self.bias_memory_s = goal_kw, _BIAS_MEMORY_RESPONSES * float(self._theirs.response_s)
