"""The ways to decide which pumps are put on the low set-point.

Which one fits depends on the link, and on the key `pressure_choice`:

    link                                 with the choice   without it
    prompt                               PromptChoice      ThreeMinutePi
    slow                                 PredictiveChoice  RampedShare
    too slow to follow a single pump     RampedShare       RampedShare
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.messages import Columns
from bspcore.times import Every
from sea.beliefs.beliefs import Beliefs
from sea.controller import Reach, Snapshot
from sea.pi import Gains, Pi
from sea.wbps import hydraulics
from sea.wbps.choice import PressureChoice
from sea.wbps.tanks import Tanks

SLOW_SAMPLE_S = 180
_SHORTEST_REST_S = 20.0
"""A pump that was switched is left for this long, so that a reading that corrects the model cannot undo it."""


class Strategy(ABC):
    """One way to steer the pumps. The controller takes its times, `believed_kw` and `bias_memory_s` as its own."""

    response_s: float
    settling_s: float
    can_burst = False
    """The water in the tanks can be offered on top of the sustained saving."""
    goes_by_model = False
    """It goes by the model between readings, and leaves the pumps alone unless they are needed."""
    bias_memory_s: float | None = None

    def __init__(self) -> None:
        self.believed_kw: float | None = None
        self.reset()

    @abstractmethod
    def reset(self) -> None:
        """Forget what was commanded: the pumps are on their own again."""

    @abstractmethod
    def observe(self, snapshot: Snapshot, tanks: Tanks, baseline_kw: float, gains: Gains) -> Reach:
        """Take the calibrated readings and the tanks as they are believed to stand, and return the reach."""

    @abstractmethod
    def choose_low(self, goal_kw: float, now_s: float, is_steered: Bools) -> Bools:
        """Return which pumps get the low set-point. Those that are not `is_steered` have been handed back."""


def _steady_reach(columns: Columns, beliefs: Beliefs, baseline_kw: float) -> Reach:
    """Return the reach that lasts: from the power with every obeying pump at the low set-point, to the baseline."""
    steerable_kw = float(hydraulics.baselines_kw(columns) @ beliefs.obeys)
    return Reach(baseline_kw - hydraulics.SUSTAINED_SHARE * steerable_kw, baseline_kw)


def _first_obeying(beliefs: Beliefs, share: float) -> Bools:
    """Return the first pumps of the fleet, as many as it takes for this share of the fleet to obey."""
    return beliefs.obeys.cumsum() <= round(share * beliefs.count)


class PromptChoice(Strategy):
    """Chooses the pumps by pressure each second, while a PI on the metered power corrects how many."""

    response_s = 30.0
    settling_s = 60.0
    can_burst = True

    def reset(self) -> None:
        self._pi = Pi(0, 1)

    def observe(self, snapshot: Snapshot, tanks: Tanks, baseline_kw: float, gains: Gains) -> Reach:
        beliefs, columns = snapshot.beliefs, snapshot.columns
        if snapshot.goal_kw is not None and baseline_kw > 0:
            self._pi.update((snapshot.power_kw - snapshot.goal_kw) / baseline_kw, gains, snapshot.command_age_s)
        if beliefs.reports.has_silent:
            columns = tanks.as_readings(columns, beliefs)
        is_free = None if beliefs.all_obey else beliefs.is_steerable
        ahead_s = math.floor(snapshot.command_age_s) + 1
        self._choice = PressureChoice(columns, ahead_s, is_free)
        return Reach(self._choice.min_kw, self._choice.max_kw)

    def choose_low(self, goal_kw: float, now_s: float, is_steered: Bools) -> Bools:
        self._pi.limit(*self._choice.useful_shares)
        share = self._pi.output(feedforward=self._choice.share_for(goal_kw))
        return self._choice.low(share)


class PredictiveChoice(Strategy):
    """Chooses the pumps by pressure, as the model says that their tanks will stand when a command arrives.

    A pump runs for less than a minute, so this needs readings and delays that are not much longer than that.
    """

    response_s = 30.0
    settling_s = 60.0
    goes_by_model = True
    bias_memory_s = 60.0

    def reset(self) -> None:
        self._switched_s: Floats | float = -np.inf

    def observe(self, snapshot: Snapshot, tanks: Tanks, baseline_kw: float, gains: Gains) -> Reach:
        self._snapshot, self._tanks = snapshot, tanks
        return _steady_reach(snapshot.columns, snapshot.beliefs, baseline_kw)

    def choose_low(self, goal_kw: float, now_s: float, is_steered: Bools) -> Bools:
        beliefs, columns = self._snapshot.beliefs, self._snapshot.columns
        delay_s = beliefs.delays.mean_s
        tanks = self._tanks.ahead(columns, beliefs, delay_s + 1)
        has_rested = self._switched_s <= beliefs.now_s - max(delay_s, _SHORTEST_REST_S)
        is_free = beliefs.is_steerable & has_rested & is_steered
        # The choice stands until the next, so it is made for halfway there.
        choice = PressureChoice(tanks.as_readings(columns, beliefs), self._snapshot.step_s / 2, is_free)
        self.believed_kw = min(max(goal_kw, choice.min_kw), choice.max_kw)
        was_low = beliefs.wanted > 0
        low = np.where(is_free, choice.low(choice.share_for(goal_kw)), is_steered & was_low)
        # Putting an idle pump on the low set-point switches nothing yet, so it may be started at any time.
        is_switched = (low != was_low) & (low == tanks.is_running)
        self._switched_s = np.where(is_switched, beliefs.now_s, self._switched_s)
        return low


class ThreeMinutePi(Strategy):
    """Sets the low share every three minutes, by a PI on the mean error, blind to each pump's pressure.

    This is the controller of Diaz-Londono et al. (2022), section 4.1.3, with the steady-state share as a feedforward.
    """

    response_s = 900.0
    settling_s = 1800.0

    def reset(self) -> None:
        self._pi = Pi(0, 1)
        self._sample = Every(SLOW_SAMPLE_S)
        self._decision = Every(SLOW_SAMPLE_S)
        self._share = 0.0
        self._excesses_kw: list[float] = []

    def observe(self, snapshot: Snapshot, tanks: Tanks, baseline_kw: float, gains: Gains) -> Reach:
        self._beliefs, self._baseline_kw = snapshot.beliefs, baseline_kw
        if snapshot.goal_kw is not None:
            self._excesses_kw.append(snapshot.power_kw - snapshot.goal_kw)
        if self._sample.due(snapshot.time_s) and self._excesses_kw and baseline_kw > 0:
            self._pi.update(float(np.mean(self._excesses_kw)) / baseline_kw, gains)
            self._excesses_kw.clear()
        return _steady_reach(snapshot.columns, snapshot.beliefs, baseline_kw)

    def choose_low(self, goal_kw: float, now_s: float, is_steered: Bools) -> Bools:
        if self._decision.due(now_s):
            shed_share = 1 - goal_kw / max(self._baseline_kw, 1e-9)
            self._share = self._pi.output(shed_share / hydraulics.SUSTAINED_SHARE)
        return _first_obeying(self._beliefs, self._share)


class RampedShare(Strategy):
    """Ramps the share s at the low set-point with no regard to single pumps, so that the fleet sheds a steady power.

        store ds/dt = shed - saving s

    `saving` is the power (kW) that all pumps save at the low set-point, and `store` the energy (kW s) that they put off
    on their way there. Stored energy so gives the shed at first, and the saving takes over. The fleet wanders as it
    would alone.
    """

    response_s = 300.0
    settling_s = 900.0
    goes_by_model = True
    bias_memory_s = 600.0

    def reset(self) -> None:
        self._share = 0.0
        self._decided_s: float | None = None

    def observe(self, snapshot: Snapshot, tanks: Tanks, baseline_kw: float, gains: Gains) -> Reach:
        self._snapshot = snapshot
        self._reach = _steady_reach(snapshot.columns, snapshot.beliefs, baseline_kw)
        return self._reach

    def choose_low(self, goal_kw: float, now_s: float, is_steered: Bools) -> Bools:
        beliefs, columns = self._snapshot.beliefs, self._snapshot.columns
        baseline_kw = self._reach.max_kw
        step_s = 0.0 if self._decided_s is None else beliefs.now_s - self._decided_s
        self._decided_s = beliefs.now_s
        self.believed_kw = min(max(goal_kw, self._reach.min_kw), baseline_kw)
        saved_kw = hydraulics.SUSTAINED_SHARE * baseline_kw * self._share
        shed_kw = baseline_kw - self.believed_kw
        self._share += (shed_kw - saved_kw) * step_s / hydraulics.store_kw_s(columns)
        return is_steered & _first_obeying(beliefs, self._share)
