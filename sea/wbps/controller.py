"""The pumps' controller: it keeps the baseline and the tanks' state, and a strategy chooses the set-points."""

from functools import cached_property
from types import MappingProxyType

import numpy as np
from msgspec.structs import replace
from pydantic import Field

from bspcore.messages import Columns, Headroom, Outlook
from bspcore.settings import Settings
from sea.beliefs.beliefs import Beliefs
from sea.beliefs.setting import SettingColumn
from sea.controller import FleetController, Goal, Reach, Snapshot, steady_headroom, steady_outlook
from sea.pi import Gains
from sea.wbps import hydraulics
from sea.wbps.balance import WaterBalance
from sea.wbps.calibration import Calibration
from sea.wbps.strategies import PredictiveChoice, PromptChoice, RampedShare, Strategy, ThreeMinutePi
from sea.wbps.tanks import Tanks

_OFFERED_SHARE = 0.8
"""This share of the physical limit is offered. With every tank at the bottom of its range, no choice is left."""
_CAUTIOUS_SHARE = 0.7
"""This share is offered instead where some pumps cannot be steered or none can be steered promptly."""
_STORED_SHARE = 0.3
"""The saving of pressure only comes as the tanks empty, and waiting for it takes most of the store."""
_BURST_SHARE = 0.3
"""This share of the steerable baseline can be shed on top of the sustained saving, while the store lasts."""
_CALIBRATE_EVERY_S = 5.0
# Over a slower link than this, single pumps cannot be followed.
_LONGEST_CHOICE_REPORT_S = 75.0
_LONGEST_CHOICE_DELAY_S = 40.0
_LONGEST_REPORT_TOGETHER_S = 15.0
_NEEDED_SHARE = 0.05
"""A goal this far below the baseline is worth steering for, even with no activation."""
_HANDING_BACK_TIMES = 4
_LONGEST_HANDING_BACK_S = 1800.0
"""Handing the pumps back takes this many times as long as they were needed, and this at most."""


class ScheduledGains(Gains):
    """One row of the gain schedule."""

    pressure_bar: float = Field(gt=0, le=20)
    """The mean tank pressure at which these gains hold."""


# These are from `flexbsp tune` on the default fleet, with and without the choice by pressure.
_CHOICE_GAINS = (
    ScheduledGains(pressure_bar=3.0, kp=0.0232, ki=0.0259),
    ScheduledGains(pressure_bar=3.26, kp=0.0167, ki=0.0244),
    ScheduledGains(pressure_bar=3.5, kp=0.0153, ki=0.0235),
)
_SLOW_GAINS = (
    ScheduledGains(pressure_bar=2.93, kp=0.0, ki=0.137),
    ScheduledGains(pressure_bar=3.19, kp=0.0, ki=0.15),
    ScheduledGains(pressure_bar=3.45, kp=0.0, ki=0.206),
)


class WbpsSettings(Settings):
    """The keys of the pumps' controller."""

    pressure_choice: bool = True
    """Whether pumps are chosen one by one, by their tank pressure."""
    gains: tuple[ScheduledGains, ...] | None = Field(None, min_length=1)
    """If they are left out, those designed for the default fleet are used."""

    @cached_property
    def schedule(self) -> list[ScheduledGains]:
        default = _CHOICE_GAINS if self.pressure_choice else _SLOW_GAINS
        return sorted(self.gains or default, key=lambda row: row.pressure_bar)

    def gains_at(self, pressure_bar: float) -> Gains:
        """Interpolate between the two nearest rows. Outside the schedule, return the gains of its nearest end."""
        above = next((row for row in self.schedule if row.pressure_bar > pressure_bar), self.schedule[-1])
        below = next((row for row in reversed(self.schedule) if row.pressure_bar <= pressure_bar), above)
        span_bar = above.pressure_bar - below.pressure_bar
        weight = (pressure_bar - below.pressure_bar) / span_bar if span_bar else 0.0
        return Gains(kp=below.kp + weight * (above.kp - below.kp), ki=below.ki + weight * (above.ki - below.ki))


class PumpController(FleetController):
    """Sheds by putting pumps on the low set-point. It offers no increase, since a pump cannot be made to start.

    `drawn_l` is the register of a pump's water meter, and `may_start` is false for a while after it has started.
    `hydraulics` explains the slow columns.
    """

    reading_columns = ("is_on", "pressure_bar", "may_start", "drawn_l")
    slow_columns = ("mean_demand_lpm", "tank_l", "pump_lpm", "kw_per_bar")
    plausible_ranges = MappingProxyType(
        {
            "power_kw": (-0.1, 100),
            "pressure_bar": (0, 40),
            "mean_demand_lpm": (0, 1000),
            "tank_l": (1, 100_000),
            "pump_lpm": (1, 5000),
            "kw_per_bar": (0, 50),
        }
    )
    setting = SettingColumn("low", own_control=0)

    def __init__(self, settings: WbpsSettings) -> None:
        self._settings = settings
        self._beliefs = Beliefs(0, self.setting)
        self._strategy: Strategy = PromptChoice()
        self._last_needed_s = -np.inf
        self._handing_back_s = 0.0
        """How long after they were last needed all pumps will have been handed back."""

    def _start_with_fleet(self, snapshot: Snapshot) -> None:
        self._beliefs = snapshot.beliefs
        self._calibration = Calibration()
        self._calibrated_s = -np.inf
        self._tanks = Tanks(snapshot.columns["pressure_bar"], snapshot.columns["is_on"] > 0)
        self._balance = WaterBalance()

    def observe(self, snapshot: Snapshot) -> Reach:
        if snapshot.beliefs is not self._beliefs:
            self._start_with_fleet(snapshot)
        self._calibrate(snapshot)
        self._columns = columns = self._calibration.corrected(snapshot.columns)
        snapshot = replace(snapshot, columns=columns)
        self._move_forward(snapshot)
        fitting = self._fitting_strategy()
        if not isinstance(self._strategy, fitting):
            self._strategy = fitting()
        reach = self._strategy.observe(snapshot, self._tanks, self._baseline_kw, self._gains)
        if not self._strategy.goes_by_model:
            self.believed_kw = self.bias_memory_s = None
        elif self.believed_kw is None:
            self.believed_kw = self._baseline_kw
        if self._beliefs.reports.all_are_new and self._beliefs.is_prompt:
            return reach

        believed_each_kw = columns["kw_per_bar"] * self._tanks.pressure_bar * self._tanks.is_running
        silent_extra_kw = float((believed_each_kw - columns["power_kw"]) @ self._beliefs.reports.is_silent)
        is_chosen_by_pressure = isinstance(self._strategy, PredictiveChoice)
        balance_kw = self._balance.power_kw(columns, self._beliefs, is_chosen_by_pressure=is_chosen_by_pressure)
        return replace(reach, silent_extra_kw=silent_extra_kw, balance_kw=balance_kw)

    def decide(self, goal: Goal, now_s: float) -> Columns:
        strategy, beliefs = self._strategy, self._beliefs
        steered_share = self._steered_share(goal)
        if steered_share > 0:
            is_steered = np.arange(beliefs.count) < steered_share * beliefs.count
            low = strategy.choose_low(goal.power_kw, now_s, is_steered)
            self.believed_kw = strategy.believed_kw
            self.bias_memory_s = strategy.bias_memory_s
            if strategy.goes_by_model or self._settings.pressure_choice:
                # Probes are added only under the three-minute PI, or while the pumps are left alone.
                return {"low": low.view(np.int8)}
        else:
            # Pumps cannot be made to start, so steering them at their baseline would only cost commands.
            low = np.zeros(beliefs.count, bool)
            strategy.reset()
            self.believed_kw = self._baseline_kw
            self.bias_memory_s = None
        low[beliefs.to_probe(~low)] = True
        return {"low": low.view(np.int8)}

    def outlook(self, now_s: float) -> Outlook:
        outlook = steady_outlook(
            now_s,
            self._baseline_kw,
            increase=steady_headroom(0),
            decrease=self._decrease(),
            response_s=self._strategy.response_s,
            settling_s=self._strategy.settling_s,
        )
        # Pumps at the low set-point all start at once when they are let go.
        all_running_kw = hydraulics.NORMAL_BAR * float(self._columns["kw_per_bar"].sum())
        return replace(outlook, span_kw=max(all_running_kw - self._baseline_kw, 0))

    def _decrease(self) -> Headroom:
        """Return the shed that is offered. It leaves a margin for chance, which matters in a small fleet."""
        columns, beliefs = self._columns, self._beliefs
        steerable_kw = float(hydraulics.baselines_kw(columns) @ beliefs.obeys)
        most_kw = hydraulics.SUSTAINED_SHARE * steerable_kw
        usual_kw = _OFFERED_SHARE * most_kw
        sustained_kw = min(usual_kw, most_kw - hydraulics.wander_kw(columns))
        if not (beliefs.all_obey and beliefs.is_prompt):
            sustained_kw *= _CAUTIOUS_SHARE / _OFFERED_SHARE
        # The burst and the store are cut in the same proportion as the sustained power.
        scale = max(sustained_kw, 0) / max(usual_kw, 1e-9) if self._strategy.can_burst else 0.0
        stored_kwh = _STORED_SHARE * float(hydraulics.stored_kwh(columns) @ beliefs.obeys)
        return steady_headroom(sustained_kw, scale * _BURST_SHARE * steerable_kw, scale * stored_kwh)

    def moving_columns(self, snapshot: Snapshot, reach: Reach) -> tuple[str, ...]:
        return ("power_kw", "pressure_bar") if snapshot.power_kw > 0 else ()

    def release(self) -> None:
        self._strategy.reset()
        self._last_needed_s = -np.inf
        self._handing_back_s = 0.0
        self.believed_kw = self.bias_memory_s = None

    def _fitting_strategy(self) -> type[Strategy]:
        beliefs = self._beliefs
        if beliefs.is_prompt:
            return PromptChoice if self._settings.pressure_choice else ThreeMinutePi
        if self._handing_back_s and self._strategy.goes_by_model:
            return type(self._strategy)  # A change in mid-delivery would be a bump.
        link = beliefs.link
        # Commands would fall in step with reports that come together, and those would then misjudge the power.
        longest_report_s = _LONGEST_REPORT_TOGETHER_S if beliefs.reports.come_together else _LONGEST_CHOICE_REPORT_S
        can_follow = link.report_s <= longest_report_s and link.delay_s <= _LONGEST_CHOICE_DELAY_S
        return PredictiveChoice if can_follow and self._settings.pressure_choice else RampedShare

    def _steered_share(self, goal: Goal) -> float:
        """Return the share of the pumps that the strategy is to steer now.

        Over a prompt link that is always all of them. Over a slow one, all are steered while they are needed. Then they
        are handed back one by one, so that few refill at once.
        """
        now_s = self._beliefs.now_s
        if not self._strategy.goes_by_model:
            return 1.0
        if goal.is_delivering or goal.power_kw + goal.bias_kw < (1 - _NEEDED_SHARE) * self._baseline_kw:
            steered_s = min(now_s - self._last_needed_s, self._beliefs.link.lag_s + _CALIBRATE_EVERY_S)
            self._handing_back_s = min(self._handing_back_s + _HANDING_BACK_TIMES * steered_s, _LONGEST_HANDING_BACK_S)
            self._last_needed_s = now_s
        if now_s >= self._last_needed_s + self._handing_back_s:
            self._handing_back_s = 0.0
            return 0.0
        return 1 - (now_s - self._last_needed_s) / self._handing_back_s

    def _calibrate(self, snapshot: Snapshot) -> None:
        """Every few seconds, learn the nameplates' scales, and renew the baseline and the gains."""
        beliefs = self._beliefs
        step_s = beliefs.now_s - self._calibrated_s
        if step_s < _CALIBRATE_EVERY_S:
            return
        self._calibrated_s = beliefs.now_s
        self._calibration.learn(snapshot.columns, step_s if np.isfinite(step_s) else 0.0, beliefs.reports.period_s)
        self._baseline_kw = hydraulics.baseline_kw(self._calibration.corrected(snapshot.columns))
        self._gains = self._settings.gains_at(float(snapshot.columns["pressure_bar"].mean()))

    def _move_forward(self, snapshot: Snapshot) -> None:
        """Bring each tank up to now: from its reading if that is new, and otherwise from the last belief."""
        beliefs, columns = snapshot.beliefs, snapshot.columns
        read = Tanks(columns["pressure_bar"], columns["is_on"] > 0)  # It goes by the contact, since a meter may lag it.
        if beliefs.reports.all_are_new:
            self._tanks = read
            return
        is_unseen = snapshot.is_unseen
        tanks = Tanks(
            pressure_bar=np.where(is_unseen, read.pressure_bar, self._tanks.pressure_bar),
            is_running=np.where(is_unseen, read.is_running, self._tanks.is_running),
        )
        step_s = np.where(is_unseen, beliefs.reports.age_s, np.float32(snapshot.step_s))
        was_low = beliefs.in_force(ahead_s=-snapshot.step_s / 2) > 0
        self._tanks = tanks.after(columns, was_low, step_s)
