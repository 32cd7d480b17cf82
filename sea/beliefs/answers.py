"""Learns how late and how fully a fleet answers, from its total power alone."""

import math
from collections import deque

import numpy as np

from bspcore.arrays import Floats

_SMALLEST_STEP_KW = 0.5
_STILL_STEP_SHARE, _MOVING_STEP_SHARE = 0.01, 0.1
"""Of the fleet's range. A smaller change of goal is not timed, since noise could pass for its answer."""
_ANSWERED_SHARE = 0.25
_LONGEST_WAIT_S = 330.0
_KEPT_S = 6 * 3600.0
_TELLING_SHARE = 0.2
_FOLLOWING_MEMORY_S = 120.0
_FORGIVEN_AFTER_S = 3600.0


class AnswerTimer:
    """Measures how late a fleet answers, where its devices report no setting and perhaps no time either.

    It times how long the readings take to follow a change of goal by a quarter. Readings that stand still until then
    are slow, and not frozen, unless this fleet has been seen to answer in time and to report anew each second. Readings
    that move all along are only beginning to show the commands, so their wait counts twice.
    """

    def __init__(self, own_response_s: float) -> None:
        self.waiting_s = 0.0
        self._own_response_s = own_response_s
        self._last_kw: Floats | None = None
        self._changes_in_a_row = 0
        self._is_known_prompt = False
        self._goal_kw = self._power_kw = math.nan
        """As they stood when the readings last answered."""
        self._has_moved = False
        self._waits_s: deque[tuple[float, float]] = deque()
        """Each with when it ended. Only those that are longer than all later ones are kept."""

    @property
    def answer_s(self) -> float:
        """The longest wait of late, or 0 if that is within the response time that the kind states for itself."""
        longest_s = max(self._waits_s[0][1] if self._waits_s else 0, self._counted_s())
        return longest_s if longest_s > self._own_response_s else 0.0

    @property
    def may_be_slow(self) -> bool:
        """The goal has changed and the readings have not, and it is too soon to say why."""
        return self.waiting_s > 1 and not (self._has_moved or self._is_known_prompt)

    def observe(self, each_kw: Floats, goal_kw: float, range_kw: float, now_s: float, step_s: float) -> None:
        """`goal_kw` is what the fleet was last asked to draw, as far as it can."""
        has_changed = self._last_kw is not None and not np.array_equal(each_kw, self._last_kw)
        self._last_kw = each_kw
        self._changes_in_a_row = (self._changes_in_a_row + 1) * has_changed
        self._is_known_prompt |= self._changes_in_a_row >= 2 and bool(self._waits_s) and not self.answer_s
        power_kw, asked_kw = float(each_kw.sum()), goal_kw - self._goal_kw
        smallest_kw = max((_MOVING_STEP_SHARE if has_changed else _STILL_STEP_SHARE) * range_kw, _SMALLEST_STEP_KW)
        if math.isnan(asked_kw):
            self._goal_kw, self._power_kw = goal_kw, power_kw
        elif not self.waiting_s and abs(asked_kw) < smallest_kw:
            self._has_moved = False
        elif abs(asked_kw) < _SMALLEST_STEP_KW or (power_kw - self._power_kw) / asked_kw >= _ANSWERED_SHARE:
            self._note_wait(now_s)
            self._goal_kw, self._power_kw, self.waiting_s = goal_kw, power_kw, 0.0
        else:
            self.waiting_s += step_s
            self._has_moved |= has_changed
        while self._waits_s and self._waits_s[0][0] < now_s - _KEPT_S:
            self._waits_s.popleft()

    def _counted_s(self) -> float:
        if self._has_moved:
            return min(2 * self.waiting_s, _LONGEST_WAIT_S)
        return 0.0 if self._is_known_prompt else min(self.waiting_s, _LONGEST_WAIT_S)

    def _note_wait(self, now_s: float) -> None:
        wait_s = self._counted_s()
        while self._waits_s and self._waits_s[-1][1] <= wait_s:
            self._waits_s.pop()
        self._waits_s.append((now_s, wait_s))


class Following:
    """The share of a lasting request that the meters have shown. It is forgotten after an hour with no request."""

    def __init__(self) -> None:
        self.share = 1.0
        self._asked_kw = 0.0
        self._steady_s = self._idle_s = 0.0

    def observe(self, moved_kw: float, asked_kw: float, room_kw: float, seen_after_s: float, step_s: float) -> None:
        """The first two count from the baseline, and the room is that in the direction asked for."""
        is_telling = abs(asked_kw) > max(_TELLING_SHARE * room_kw, _SMALLEST_STEP_KW)
        if not is_telling or abs(asked_kw - self._asked_kw) > _TELLING_SHARE * abs(asked_kw):
            self._asked_kw, self._steady_s = asked_kw, 0.0
        self._steady_s += step_s
        self._idle_s += step_s
        if is_telling and self._steady_s > 2 * seen_after_s:
            self._idle_s = 0.0
            self.share += (min(max(moved_kw / asked_kw, 0), 1) - self.share) * step_s / _FOLLOWING_MEMORY_S
        elif self._idle_s > _FORGIVEN_AFTER_S:
            self.share = 1.0
