"""Learns how late and how fully a fleet answers, from its power alone.

It serves kinds of load that others have written, whose devices report no setting and perhaps no time either.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bspcore.arrays import Floats
from bspcore.times import HOUR_S

_SMALLEST_STEP_KW = 0.5
_STEP_SHARE_IF_STILL = 0.01
_STEP_SHARE_IF_MOVING = 0.1
"""Both are of the fleet's range. A smaller change of goal is not timed, since noise could pass for its answer."""
_ANSWERED_SHARE = 0.25
_LONGEST_WAIT_S = 330.0
_WAITS_KEPT_S = 6 * HOUR_S

_LARGE_REQUEST_SHARE = 0.2
_CHANGED_REQUEST_SHARE = 0.2
_FOLLOWING_MEMORY_S = 120.0
_FORGOTTEN_AFTER_S = HOUR_S


class _Wait(NamedTuple):
    ended_s: float
    counted_s: float


class AnswerTimer:
    """Measures how late a fleet answers, by timing how long its total power takes to follow a change of goal.

    A wait begins when the goal has moved, since the last answer, by 0.5 kW and by 1 % of the fleet's range, or 10 % if
    the readings have just changed. It ends when the power has moved a quarter as far as the goal, or when the goal is
    back within 0.5 kW. What it counts for depends on the readings meanwhile, and is 330 s at most:

        the readings                         the wait counts  because
        moved                                twice            they are only beginning to show the commands
        stood still                          once             they are taken to be slow
        stood still, in a fleet seen prompt  not at all       they are frozen, which is for the sensor checks to find

    A fleet has been seen prompt, for good, once its readings have changed twice in a row at a time when a wait had been
    timed and `answer_s` was 0.
    """

    def __init__(self, own_response_s: float) -> None:
        self.waiting_s = 0.0
        """How long the present wait has lasted, or 0 if there is none."""
        self._own_response_s = own_response_s
        self._last_each_kw: Floats | None = None
        self._changes_in_a_row = 0
        self._is_known_prompt = False
        self._has_moved = False
        self._answered_goal_kw = math.nan
        self._answered_power_kw = math.nan
        """The goal and the power as they stood at the last answer, or at the first reading."""
        self._waits: deque[_Wait] = deque()
        """The waits of the last six hours that are longer than all later ones. So the first is the longest."""

    @property
    def answer_s(self) -> float:
        """The longest wait of the last six hours, the present one included, as counted above.

        It is 0 if that is within the response time that the kind states for itself.
        """
        longest_ended_s = self._waits[0].counted_s if self._waits else 0
        longest_s = max(longest_ended_s, self._counted_s())
        return longest_s if longest_s > self._own_response_s else 0.0

    @property
    def may_be_slow(self) -> bool:
        """Whether the readings have stood still through a wait of over 1 s, in a fleet not yet seen prompt."""
        return self.waiting_s > 1 and not (self._has_moved or self._is_known_prompt)

    def observe(self, each_kw: Floats, goal_kw: float, range_kw: float, now_s: float, step_s: float) -> None:
        """Take each device's power. `goal_kw` is what the fleet was last asked to draw, as far as it can."""
        has_changed = self._last_each_kw is not None and not np.array_equal(each_kw, self._last_each_kw)
        self._last_each_kw = each_kw
        self._changes_in_a_row = self._changes_in_a_row + 1 if has_changed else 0
        if self._changes_in_a_row >= 2 and self._waits and not self.answer_s:
            self._is_known_prompt = True

        power_kw = float(each_kw.sum())
        asked_kw = goal_kw - self._answered_goal_kw
        moved_kw = power_kw - self._answered_power_kw
        step_share = _STEP_SHARE_IF_MOVING if has_changed else _STEP_SHARE_IF_STILL
        smallest_timed_kw = max(step_share * range_kw, _SMALLEST_STEP_KW)
        if math.isnan(asked_kw):  # This is the first reading.
            self._answered_goal_kw = goal_kw
            self._answered_power_kw = power_kw
        elif not self.waiting_s and abs(asked_kw) < smallest_timed_kw:
            self._has_moved = False
        elif abs(asked_kw) < _SMALLEST_STEP_KW or moved_kw / asked_kw >= _ANSWERED_SHARE:
            self._end_wait(now_s)
            self._answered_goal_kw = goal_kw
            self._answered_power_kw = power_kw
        else:
            self.waiting_s += step_s
            self._has_moved |= has_changed

        while self._waits and self._waits[0].ended_s < now_s - _WAITS_KEPT_S:
            self._waits.popleft()

    def _counted_s(self) -> float:
        if self._has_moved:
            return min(2 * self.waiting_s, _LONGEST_WAIT_S)
        if self._is_known_prompt:
            return 0.0
        return min(self.waiting_s, _LONGEST_WAIT_S)

    def _end_wait(self, now_s: float) -> None:
        counted_s = self._counted_s()
        while self._waits and self._waits[-1].counted_s <= counted_s:
            self._waits.pop()
        self._waits.append(_Wait(now_s, counted_s))
        self.waiting_s = 0.0


class DeliveredShare:
    """Measures what share of a request a fleet delivers, so that its offer can be cut to that.

    Only a large and steady request counts. It must be over 0.5 kW and a fifth of the headroom, and must have stayed
    within a fifth of itself for twice the time that a command takes to be seen. `share` then follows delivered over
    requested power, clipped to between 0 and 1, with a time constant of 2 minutes. After an hour with no such request
    it is 1 again.
    """

    def __init__(self) -> None:
        self.share = 1.0
        self._steady_kw = 0.0
        self._steady_s = 0.0
        self._idle_s = 0.0

    def observe(self, moved_kw: float, asked_kw: float, headroom_kw: float, seen_after_s: float, step_s: float) -> None:
        """Take the metered and the requested change from the baseline, and the headroom in the direction asked for."""
        is_large = abs(asked_kw) > max(_LARGE_REQUEST_SHARE * headroom_kw, _SMALLEST_STEP_KW)
        has_changed = abs(asked_kw - self._steady_kw) > _CHANGED_REQUEST_SHARE * abs(asked_kw)
        if has_changed or not is_large:
            self._steady_kw = asked_kw
            self._steady_s = 0.0
        self._steady_s += step_s
        self._idle_s += step_s
        if is_large and self._steady_s > 2 * seen_after_s:
            self._idle_s = 0.0
            delivered_share = min(max(moved_kw / asked_kw, 0), 1)
            self.share += (delivered_share - self.share) * step_s / _FOLLOWING_MEMORY_S
        elif self._idle_s > _FORGOTTEN_AFTER_S:
            self.share = 1.0
