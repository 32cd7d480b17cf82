"""Water booster pumps: a gas-law tank, a pressure switch, and taps that open at random."""

import numpy as np
from pydantic import Field

from bspcore.arrays import Floats
from bspcore.equipment import (
    ATMOSPHERE_BAR,
    PUMP_SHIFT_BAR,
    PUMP_START_BAR,
    PUMP_STOP_BAR,
    TANK_PRECHARGE_BAR,
    tank_water_l,
)
from bspcore.limits import LOADS_IN_A_FLEET
from bspcore.messages import Columns
from bspcore.settings import Settings
from loads.field.traits import DeviceTraits
from loads.gateway import STEP_S
from loads.population import Breaches, Discomfort, varied

_TANK_L = 160.0
_PUMP_LPM = 50.0
_EFFICIENCY = 0.276
_KW_PER_BAR_LPM = 1 / 600
_MOST_STARTS_PER_HOUR = 30
_BETWEEN_STARTS_S = 3600 / _MOST_STARTS_PER_HOUR
_TAP_CHANGES_EVERY_S = 60.0
_TAP_STEP_S = 5.0
_PIPE_LPM = 25.0
_METER_MEMORY_S = 1800.0
_REGISTER_L = 10_000
_SETTLING_STEPS = 900


class PumpFleetSettings(Settings):
    count: int = Field(1000, ge=1, le=LOADS_IN_A_FLEET)
    demand_lpm: float = Field(7.0, ge=0.5, le=12)


class PumpFleet:
    """Takes `low`: 1 for the low pressure set-point, 0 for normal."""

    command_columns: tuple[str, ...] = ("low",)
    traits = DeviceTraits({"low": 0}, nameplates=("kw_per_bar",))
    _lowest_bar: float
    _overrules: Breaches
    _discomfort: Discomfort
    _most_starts: int

    def __init__(self, settings: PumpFleetSettings, rng: np.random.Generator) -> None:
        self.count = count = settings.count
        self._rng = rng
        self._tank_l = varied(rng, _TANK_L, count)
        self._air_bar_l = (TANK_PRECHARGE_BAR + ATMOSPHERE_BAR) * self._tank_l
        self._pump_lpm = varied(rng, _PUMP_LPM, count)
        self._kw_per_bar = self._pump_lpm * _KW_PER_BAR_LPM / varied(rng, _EFFICIENCY, count)
        self._usual_lpm = varied(rng, settings.demand_lpm, count)
        self._tap_lpm = self._draw_taps(self._usual_lpm)
        self._metered_lpm = self._usual_lpm.copy()
        self._drawn_l = np.zeros(count, np.float32)
        """The water meters' registers, which roll over."""
        # Each pump starts at a random point of its cycle.
        empty, full = tank_water_l(self._tank_l, PUMP_START_BAR), tank_water_l(self._tank_l, PUMP_STOP_BAR)
        self._water_l = (empty + rng.random(count) * (full - empty)).astype(np.float32)
        self._running = rng.random(count) < self._usual_lpm / self._pump_lpm
        self._since_start_s = np.full(count, _BETWEEN_STARTS_S, np.float32)
        self._pressure_bar = self._pressure()
        self._power_kw = np.zeros(count, np.float32)
        self._nobody = np.zeros(count, bool)
        self._dry = Breaches()
        self._start_counts()
        for _ in range(_SETTLING_STEPS):
            self.advance(0)
            self.decide(None, 0)
        self._start_counts()

    def advance(self, now_s: float) -> None:
        inflow_lpm = self._pump_lpm * self._running - self._tap_lpm
        self._water_l = np.maximum(self._water_l + inflow_lpm * (STEP_S / 60), 0)
        self._drawn_l += self._tap_lpm * (STEP_S / 60)
        self._pressure_bar = self._pressure()
        self._since_start_s += STEP_S
        lowest_bar = float(self._pressure_bar.min())
        self._lowest_bar = min(self._lowest_bar, lowest_bar)
        self._dry.note(self._water_l <= 0 if lowest_bar < TANK_PRECHARGE_BAR + 0.01 else None)
        self._discomfort.note(lambda: (PUMP_START_BAR - self._pressure_bar).clip(0), STEP_S)
        self._elapsed_s += STEP_S
        if self._elapsed_s % _TAP_STEP_S == 0:
            self._turn_taps()
        if self._elapsed_s % 3600 == 0:
            self._overworked += self._overworked_this_hour()
            self._most_starts = max(self._most_starts, int(self._starts.max()))
            self._starts[:] = 0
            self._drawn_l %= _REGISTER_L

    def decide(self, command: Columns | None, now_s: float) -> None:
        self._is_low = self._nobody if command is None else command["low"] > 0
        sensed_bar = self._pressure_bar + np.float32(PUMP_SHIFT_BAR) * self._is_low
        self._may_start = self._since_start_s >= _BETWEEN_STARTS_S
        would_start = ~self._running & (sensed_bar <= PUMP_START_BAR)
        starts = would_start & self._may_start
        self._overrules.note(None if command is None else would_start ^ starts)
        self._running = starts | (self._running & (sensed_bar < PUMP_STOP_BAR))
        self._since_start_s[starts] = 0
        self._starts += starts
        self._power_kw = self._kw_per_bar * self._pressure_bar * self._running

    def readings(self) -> Columns:
        return {
            "power_kw": self._power_kw,
            "is_on": self._running,
            "pressure_bar": self._pressure_bar,
            "may_start": self._may_start,
            "low": self._is_low,
            "drawn_l": self._drawn_l,
        }

    def slow_readings(self) -> Columns:
        return {
            "mean_demand_lpm": self._metered_lpm,
            "tank_l": self._tank_l,
            "pump_lpm": self._pump_lpm,
            "kw_per_bar": self._kw_per_bar,
        }

    @property
    def power_kw(self) -> float:
        return float(self._power_kw.sum())

    @property
    def violations(self) -> int:
        return self._dry.count + self._overworked + self._overworked_this_hour()

    def figures(self) -> dict[str, float]:
        return {
            "lowest_bar": self._lowest_bar,
            "most_starts_in_an_hour": max(self._most_starts, int(self._starts.max())),
            "bar_hours_per_device": self._discomfort.hours,
            "guard_overrules": self._overrules.count,
        }

    def _turn_taps(self) -> None:
        """The taps draw their luck whatever the pumps do, so runs with and without control compare."""
        self._metered_lpm += (_TAP_STEP_S / _METER_MEMORY_S) * (self._tap_lpm - self._metered_lpm)
        turning = (self._rng.random(self.count, np.float32) < _TAP_STEP_S / _TAP_CHANGES_EVERY_S).nonzero()[0]
        self._tap_lpm[turning] = self._draw_taps(self._usual_lpm[turning])

    def _start_counts(self) -> None:
        self._elapsed_s = 0.0
        self._overrules, self._discomfort = Breaches(), Discomfort()
        self._starts = np.zeros(self.count, np.int16)
        self._most_starts = self._overworked = 0
        self._lowest_bar = float(self._pressure_bar.min())

    def _overworked_this_hour(self) -> int:
        return int((self._starts > _MOST_STARTS_PER_HOUR).sum())

    def _draw_taps(self, usual_lpm: Floats) -> Floats:
        return np.minimum(usual_lpm * self._rng.standard_gamma(2, len(usual_lpm), np.float32) / 2, _PIPE_LPM)

    def _pressure(self) -> Floats:
        return self._air_bar_l / (self._tank_l - self._water_l) - ATMOSPHERE_BAR
