"""The pumps' controller: a gain-scheduled PI says how many hold the low set-point, and the choice says which."""

import math
from functools import cached_property
from types import MappingProxyType

import numpy as np
from pydantic import Field

from bspcore.messages import Columns, Outlook
from bspcore.settings import Settings
from bspcore.times import Every
from sea.controller import Controller, Goal, Reach, Snapshot, steady_outlook, steady_room
from sea.pi import Gains, Pi
from sea.wbps import hydraulics
from sea.wbps.choice import PressureChoice

SLOW_SAMPLE_S = 180
_OFFERED_SHARE = 0.8
"""Of the physical limit. With every tank at the bottom of its range, nothing is left to choose."""
_STORED_SHARE = 0.3
"""The saving of pressure only comes as the tanks empty, and waiting for it takes most of the store."""
_BURST_SHARE = 0.3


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


class _PumpController(Controller):
    reading_columns = ("is_on", "pressure_bar", "may_start")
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
    _columns: Columns
    _response_s: float
    _settling_s: float
    _can_burst: bool

    def __init__(self, settings: WbpsSettings) -> None:
        self._settings = settings
        self._pi = Pi(0, 1)
        self._baseline_kw = 0.0

    def outlook(self, now_s: float) -> Outlook:
        self._baseline_kw = hydraulics.baseline_kw(self._columns)
        self._gains = self._settings.gains_at(float(self._columns["pressure_bar"].mean()))
        most_kw = hydraulics.SUSTAINED_SHARE * self._baseline_kw
        sustained_kw = min(_OFFERED_SHARE * most_kw, most_kw - hydraulics.wander_kw(self._columns))
        trust = max(sustained_kw, 0) / max(_OFFERED_SHARE * most_kw, 1e-9) * self._can_burst
        stored_kwh = _STORED_SHARE * hydraulics.stored_kwh(self._columns)
        decrease = steady_room(sustained_kw, trust * _BURST_SHARE * self._baseline_kw, trust * stored_kwh)
        return steady_outlook(now_s, self._baseline_kw, steady_room(0), decrease, self._response_s, self._settling_s)

    def moving_columns(self, snapshot: Snapshot, reach: Reach) -> tuple[str, ...]:
        return ("power_kw", "pressure_bar") if snapshot.power_kw > 0 else ()

    def release(self) -> None:
        self._pi.reset()

    def _correct(self, excess_kw: float, command_age_s: float = 0.0) -> None:
        if self._baseline_kw > 0:
            self._pi.update(excess_kw / self._baseline_kw, self._gains, command_age_s)


class ChoosingController(_PumpController):
    """Each second, with the pumps chosen by pressure."""

    _response_s = 30.0
    _settling_s = 60.0
    _can_burst = True

    def observe(self, snapshot: Snapshot) -> Reach:
        self._columns = snapshot.columns
        if snapshot.goal_kw is not None:
            self._correct(snapshot.power_kw - snapshot.goal_kw, snapshot.command_age_s)
        self._choice = PressureChoice(snapshot.columns, math.floor(snapshot.command_age_s) + 1)
        return Reach(self._choice.min_kw, self._choice.max_kw)

    def decide(self, goal: Goal, now_s: float) -> Columns:
        self._pi.limit(*self._choice.useful_shares)
        return {"low": self._choice.low(self._pi.output(self._choice.share_for(goal.power_kw)))}


class SlowController(_PumpController):
    """The paper's: every three minutes, on the mean error, and blind to each pump's pressure."""

    _response_s = 900.0
    _settling_s = 1800.0
    _can_burst = False

    def __init__(self, settings: WbpsSettings) -> None:
        super().__init__(settings)
        self._sample = Every(SLOW_SAMPLE_S)
        self._decision = Every(SLOW_SAMPLE_S)
        self._share = 0.0
        self._excesses_kw: list[float] = []

    def observe(self, snapshot: Snapshot) -> Reach:
        self._columns = snapshot.columns
        if snapshot.goal_kw is not None:
            self._excesses_kw.append(snapshot.power_kw - snapshot.goal_kw)
        if self._sample.due(snapshot.time_s) and self._excesses_kw:
            self._correct(float(np.mean(self._excesses_kw)))
            self._excesses_kw.clear()
        return Reach((1 - hydraulics.SUSTAINED_SHARE) * self._baseline_kw, self._baseline_kw)

    def decide(self, goal: Goal, now_s: float) -> Columns:
        count = len(self._columns["power_kw"])
        if self._decision.due(now_s):
            self._share = self._pi.output(
                (1 - goal.power_kw / max(self._baseline_kw, 1e-9)) / hydraulics.SUSTAINED_SHARE
            )
        return {"low": np.arange(count) < round(self._share * count)}


def make_controller(settings: WbpsSettings) -> Controller:
    return (ChoosingController if settings.pressure_choice else SlowController)(settings)
