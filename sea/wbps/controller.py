"""The pumps' controller: it keeps the baseline and the tanks' state, and a strategy says which pumps are held low."""

from functools import cached_property
from types import MappingProxyType

import numpy as np
from msgspec.structs import replace
from pydantic import Field

from bspcore.messages import Columns, Outlook
from bspcore.settings import Settings
from sea.beliefs.beliefs import Beliefs
from sea.beliefs.setting import SettingColumn
from sea.controller import FleetController, Goal, Reach, Snapshot, steady_headroom, steady_outlook
from sea.pi import Gains
from sea.wbps import hydraulics
from sea.wbps.balance import WaterBalance
from sea.wbps.calibration import Calibration
from sea.wbps.strategies import PaperPi, PredictiveChoice, PromptChoice, RampedShare, Strategy
from sea.wbps.tanks import Tanks

_OFFERED_SHARE = 0.8
"""Of the physical limit. With every tank at the bottom of its range, nothing is left to choose."""
_CAUTIOUS_SHARE = 0.7
"""The same, where some pumps cannot be steered or none can be steered promptly."""
_STORED_SHARE = 0.3
"""The saving of pressure only comes as the tanks empty, and waiting for it takes most of the store."""
_BURST_SHARE = 0.3
_CALIBRATE_EVERY_S = 5.0
_LONGEST_CHOICE_REPORT_S, _LONGEST_CHOICE_DELAY_S = 75.0, 40.0
_LONGEST_REPORT_TOGETHER_S = 15.0
_NEEDED_SHARE = 0.05
"""A goal this far below the baseline is worth steering for, even with no activation."""
_HANDING_BACK_TIMES, _LONGEST_HANDING_BACK_S = 4, 1800.0
"""Handing the pumps back takes this many times as long as they were needed, and this at most."""


class ScheduledGains(Gains):
    pressure_bar: float = Field(gt=0, le=20)
    """The mean tank pressure at which these gains hold."""


def _schedule(*rows: tuple[float, float, float]) -> tuple[ScheduledGains, ...]:
    return tuple(ScheduledGains(pressure_bar=bar, kp=kp, ki=ki) for bar, kp, ki in rows)


class WbpsSettings(Settings):
    pressure_choice: bool = True
    gains: tuple[ScheduledGains, ...] | None = Field(None, min_length=1)
    """Left out, those designed for the default fleet, with or without the choice."""

    @cached_property
    def schedule(self) -> list[ScheduledGains]:
        default = _CHOICE_GAINS if self.pressure_choice else _SLOW_GAINS
        return sorted(self.gains or default, key=lambda row: row.pressure_bar)

    def gains_at(self, pressure_bar: float) -> Gains:
        """Interpolate between the two nearest rows."""
        above = next((row for row in self.schedule if row.pressure_bar > pressure_bar), self.schedule[-1])
        below = next((row for row in reversed(self.schedule) if row.pressure_bar <= pressure_bar), above)
        weight = (pressure_bar - below.pressure_bar) / (above.pressure_bar - below.pressure_bar or np.inf)
        return Gains(kp=below.kp + weight * (above.kp - below.kp), ki=below.ki + weight * (above.ki - below.ki))


# From `flexbsp tune` on the default fleet.
_CHOICE_GAINS = _schedule((3.0, 0.0232, 0.0259), (3.26, 0.0167, 0.0244), (3.5, 0.0153, 0.0235))
_SLOW_GAINS = _schedule((2.93, 0.0, 0.137), (3.19, 0.0, 0.15), (3.45, 0.0, 0.206))


class PumpController(FleetController):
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
    setting = SettingColumn("low", 0)

    def __init__(self, settings: WbpsSettings) -> None:
        self._settings = settings
        self._beliefs = Beliefs(0, self.setting)
        self._strategy: Strategy = PromptChoice()
        self._needed_s, self._handing_back_s = -np.inf, 0.0

    def _meet_fleet(self, snapshot: Snapshot) -> None:
        self._beliefs = snapshot.beliefs
        self._calibration = Calibration()
        self._calibrated_s = -np.inf
        self._tanks = Tanks(snapshot.columns["pressure_bar"], snapshot.columns["is_on"] > 0)
        self._balance = WaterBalance()

    def observe(self, snapshot: Snapshot) -> Reach:
        if snapshot.beliefs is not self._beliefs:
            self._meet_fleet(snapshot)
        self._calibrate(snapshot)
        self._columns = columns = self._calibration.corrected(snapshot.columns)
        snapshot = replace(snapshot, columns=columns)
        self._move_forward(snapshot)
        if not isinstance(self._strategy, fitting := self._fitting_strategy()):
            self._strategy = fitting()
        reach = self._strategy.observe(snapshot, self._tanks, self._baseline_kw, self._gains)
        if not self._strategy.is_on_beliefs:
            self.believed_kw = self.bias_memory_s = None
        elif self.believed_kw is None:
            self.believed_kw = self._baseline_kw
        if self._beliefs.reports.all_are_new and self._beliefs.is_prompt:
            return reach
        is_silent = self._beliefs.reports.is_silent
        believed_kw = columns["kw_per_bar"] * self._tanks.pressure_bar * self._tanks.is_running
        silent_extra_kw = float((believed_kw - columns["power_kw"]) @ is_silent)
        balance_kw = self._balance.power_kw(columns, self._beliefs, isinstance(self._strategy, PredictiveChoice))
        return replace(reach, silent_extra_kw=silent_extra_kw, balance_kw=balance_kw)

    def decide(self, goal: Goal, now_s: float) -> Columns:
        strategy, beliefs = self._strategy, self._beliefs
        if (steered_share := self._steered_share(goal)) > 0:
            low = strategy.choose_low(goal.power_kw, now_s, np.arange(beliefs.count) < steered_share * beliefs.count)
            self.believed_kw, self.bias_memory_s = strategy.believed_kw, strategy.bias_memory_s
            if strategy.is_on_beliefs or self._settings.pressure_choice:
                return {"low": low.view(np.int8)}
        else:
            # Pumps cannot be made to start, so steering them at their baseline would only cost commands.
            low = np.zeros(beliefs.count, bool)
            strategy.reset()
            self.believed_kw, self.bias_memory_s = self._baseline_kw, None
        low[beliefs.to_probe(~low)] = True
        return {"low": low.view(np.int8)}

    def outlook(self, now_s: float) -> Outlook:
        columns, strategy = self._columns, self._strategy
        steerable_kw = float(hydraulics.baselines_kw(columns) @ self._beliefs.obeys)
        most_kw = hydraulics.SUSTAINED_SHARE * steerable_kw
        offered = _OFFERED_SHARE if self._beliefs.all_obey and self._beliefs.is_prompt else _CAUTIOUS_SHARE
        sustained_kw = offered / _OFFERED_SHARE * min(_OFFERED_SHARE * most_kw, most_kw - hydraulics.wander_kw(columns))
        trust = max(sustained_kw, 0) / max(_OFFERED_SHARE * most_kw, 1e-9) * strategy.can_burst
        stored_kwh = _STORED_SHARE * float(hydraulics.stored_kwh(columns) @ self._beliefs.obeys)
        decrease = steady_headroom(sustained_kw, trust * _BURST_SHARE * steerable_kw, trust * stored_kwh)
        response_s, settling_s = strategy.response_s, strategy.settling_s
        outlook = steady_outlook(now_s, self._baseline_kw, steady_headroom(0), decrease, response_s, settling_s)
        # Pumps that were held low all start at once when they are let go.
        all_running_kw = hydraulics.NORMAL_BAR * float(columns["kw_per_bar"].sum())
        return replace(outlook, span_kw=max(all_running_kw - self._baseline_kw, 0))

    def moving_columns(self, snapshot: Snapshot, reach: Reach) -> tuple[str, ...]:
        return ("power_kw", "pressure_bar") if snapshot.power_kw > 0 else ()

    def release(self) -> None:
        self._strategy.reset()
        self._needed_s, self._handing_back_s = -np.inf, 0.0
        self.believed_kw = self.bias_memory_s = None

    def _fitting_strategy(self) -> type[Strategy]:
        beliefs = self._beliefs
        if beliefs.is_prompt:
            return PromptChoice if self._settings.pressure_choice else PaperPi
        if self._handing_back_s and self._strategy.is_on_beliefs:
            return type(self._strategy)  # A change in mid-delivery would be a bump.
        link = beliefs.link
        # Commands would fall in step with reports that come together, and those would then misjudge the power.
        longest_report_s = _LONGEST_REPORT_TOGETHER_S if beliefs.reports.come_together else _LONGEST_CHOICE_REPORT_S
        can_follow = link.report_s <= longest_report_s and link.delay_s <= _LONGEST_CHOICE_DELAY_S
        return PredictiveChoice if can_follow and self._settings.pressure_choice else RampedShare

    def _steered_share(self, goal: Goal) -> float:
        """All are steered while they are needed. Then they are handed back one by one, so that few refill at once."""
        now_s = self._beliefs.now_s
        if not self._strategy.is_on_beliefs:
            return 1.0
        if goal.is_delivering or goal.power_kw + goal.bias_kw < (1 - _NEEDED_SHARE) * self._baseline_kw:
            steered_s = min(now_s - self._needed_s, self._beliefs.link.lag_s + _CALIBRATE_EVERY_S)
            self._handing_back_s = min(self._handing_back_s + _HANDING_BACK_TIMES * steered_s, _LONGEST_HANDING_BACK_S)
            self._needed_s = now_s
        if now_s >= self._needed_s + self._handing_back_s:
            self._handing_back_s = 0.0
            return 0.0
        return 1 - (now_s - self._needed_s) / self._handing_back_s

    def _calibrate(self, snapshot: Snapshot) -> None:
        beliefs = self._beliefs
        step_s = beliefs.now_s - self._calibrated_s
        if step_s < _CALIBRATE_EVERY_S:
            return
        self._calibrated_s = beliefs.now_s
        self._calibration.learn(snapshot.columns, step_s if np.isfinite(step_s) else 0.0, beliefs.reports.period_s)
        self._baseline_kw = hydraulics.baseline_kw(self._calibration.corrected(snapshot.columns))
        self._gains = self._settings.gains_at(float(snapshot.columns["pressure_bar"].mean()))

    def _move_forward(self, snapshot: Snapshot) -> None:
        beliefs, columns = snapshot.beliefs, snapshot.columns
        read = Tanks(columns["pressure_bar"], columns["is_on"] > 0)  # The contact, since a meter may lag it.
        if beliefs.reports.all_are_new:
            self._tanks = read
            return
        is_unseen, old = snapshot.is_unseen, self._tanks
        tanks = Tanks(
            np.where(is_unseen, read.pressure_bar, old.pressure_bar),
            np.where(is_unseen, read.is_running, old.is_running),
        )
        step_s = np.where(is_unseen, beliefs.reports.age_s, np.float32(snapshot.step_s))
        self._tanks = tanks.after(columns, beliefs.in_force(-snapshot.step_s / 2) > 0, step_s)
