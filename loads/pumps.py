"""A simulated fleet of water booster pumps, each with a pressure tank, a pressure switch and taps.

    dW/dt               = on q_pump - q_tap
    (p + p_atm) (V - W) = (p_0 + p_atm) V         Boyle's law for the air cushion
    P                   = on p q_pump / (600 eta)

W is the water in the tank and V the tank's volume (L), q a flow (L/min), p the gauge pressure and p_0 the precharge
(bar), eta the pump's efficiency and P its power (kW). The switch sets `on` to 1 at the start pressure and to 0 at the
stop pressure. q_tap is drawn anew about once a minute, from a gamma distribution around the building's usual demand.

The load, and its control by a lower pressure set-point, are those of Diaz-Londono et al. (2022), section 4.1.3. The
paper represents the whole fleet by a linear transfer function. The model of one device is ours, and is sized to give
about the paper's totals.
"""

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
from bspcore.times import HOUR_S
from loads.field.traits import DeviceTraits
from loads.gateway import STEP_S
from loads.population import Breaches, Discomfort, varied

_TANK_L = 160.0
_PUMP_LPM = 50.0
_EFFICIENCY = 0.276
"""With this, the average pump draws about 155 W at the default demand, as in the paper."""
_KW_PER_BAR_LPM = 1 / 600
_MOST_STARTS_PER_HOUR = 30
_BETWEEN_STARTS_S = HOUR_S / _MOST_STARTS_PER_HOUR
_NEARLY_DRY_BAR = TANK_PRECHARGE_BAR + 0.01
"""Above this pressure a tank still holds water, which spares the search for dry ones."""
_TAP_CHANGES_EVERY_S = 60.0
"""The mean time between two changes of a building's demand."""
_TAP_STEP_S = 5.0
"""Demands change only at multiples of this, to save random draws."""
_TAP_GAMMA_SHAPE = 2
_PIPE_LPM = 25.0
"""The most that a building's taps can draw."""
_METER_MEMORY_S = 1800.0
"""The time constant of the mean demand that a water meter reports."""
_REGISTER_L = 10_000
"""A water meter's register rolls over at the first full hour after it has passed this."""
_SETTLING_STEPS = 900
"""The fleet runs this long before the simulation begins, so that it starts settled."""


class PumpFleetSettings(Settings):
    """The keys of a simulated fleet of pumps."""

    count: int = Field(1000, ge=1, le=LOADS_IN_A_FLEET)
    demand_lpm: float = Field(7.0, ge=0.5, le=12)
    """The mean demand of the average building, in litres a minute."""


class PumpFleet:
    """A `Fleet` of pumps. The command's `low` is 1 for the low pressure set-point and 0 for normal.

    Whatever the command, a pump waits two minutes between starts. A tank that runs dry counts as a violation, and so
    does a pump that starts too often in an hour.
    """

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
        at_start_l = tank_water_l(self._tank_l, PUMP_START_BAR)
        at_stop_l = tank_water_l(self._tank_l, PUMP_STOP_BAR)
        self._water_l = (at_start_l + rng.random(count) * (at_stop_l - at_start_l)).astype(np.float32)
        self._running = rng.random(count) < self._usual_lpm / self._pump_lpm
        self._since_start_s = np.full(count, _BETWEEN_STARTS_S, np.float32)
        self._pressure_bar = self._tank_pressure_bar()
        self._power_kw = np.zeros(count, np.float32)
        self._none_low = np.zeros(count, bool)
        self._run_dry = Breaches()
        self._reset_counts()
        for _ in range(_SETTLING_STEPS):
            self.advance(0)
            self.decide(None, 0)
        self._reset_counts()

    def advance(self, now_s: float) -> None:
        inflow_lpm = self._pump_lpm * self._running - self._tap_lpm
        self._water_l = np.maximum(self._water_l + inflow_lpm * (STEP_S / 60), 0)
        self._drawn_l += self._tap_lpm * (STEP_S / 60)
        self._pressure_bar = self._tank_pressure_bar()
        self._since_start_s += STEP_S
        lowest_bar = float(self._pressure_bar.min())
        self._lowest_bar = min(self._lowest_bar, lowest_bar)
        self._run_dry.note(self._water_l <= 0 if lowest_bar < _NEARLY_DRY_BAR else None)
        self._discomfort.note(lambda: (PUMP_START_BAR - self._pressure_bar).clip(0), STEP_S)
        self._elapsed_s += STEP_S
        if self._elapsed_s % _TAP_STEP_S == 0:
            self._turn_taps()
        if self._elapsed_s % HOUR_S == 0:
            self._end_hour()

    def decide(self, command: Columns | None, now_s: float) -> None:
        self._is_low = self._none_low if command is None else command["low"] > 0
        # Lowering both switching pressures is the same as reading the pressure higher.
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
        """Return the pumps' readings. `drawn_l` is the register of each building's water meter."""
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
        return self._run_dry.count + self._start_limit_breaches + self._over_start_limit()

    def figures(self) -> dict[str, float]:
        return {
            "lowest_bar": self._lowest_bar,
            "most_starts_in_an_hour": max(self._most_starts, int(self._starts.max())),
            "bar_hours_per_device": self._discomfort.hours,
            "guard_overrules": self._overrules.count,
        }

    def _turn_taps(self) -> None:
        """Update the meters' mean demand, and give some buildings a new demand.

        The random draws do not depend on what the pumps do, so runs with and without control compare.
        """
        self._metered_lpm += (_TAP_STEP_S / _METER_MEMORY_S) * (self._tap_lpm - self._metered_lpm)
        chance = _TAP_STEP_S / _TAP_CHANGES_EVERY_S
        turning = (self._rng.random(self.count, np.float32) < chance).nonzero()[0]
        self._tap_lpm[turning] = self._draw_taps(self._usual_lpm[turning])

    def _end_hour(self) -> None:
        self._start_limit_breaches += self._over_start_limit()
        self._most_starts = max(self._most_starts, int(self._starts.max()))
        self._starts[:] = 0
        self._drawn_l %= _REGISTER_L

    def _reset_counts(self) -> None:
        self._elapsed_s = 0.0
        self._overrules = Breaches()
        self._discomfort = Discomfort()
        self._starts = np.zeros(self.count, np.int16)
        self._most_starts = self._start_limit_breaches = 0
        self._lowest_bar = float(self._pressure_bar.min())

    def _over_start_limit(self) -> int:
        """Return how many pumps have started too often in the present hour."""
        return int((self._starts > _MOST_STARTS_PER_HOUR).sum())

    def _draw_taps(self, usual_lpm: Floats) -> Floats:
        """Return a random demand for each building, whose mean is `usual_lpm` before the pipe caps it."""
        draws = self._rng.standard_gamma(_TAP_GAMMA_SHAPE, len(usual_lpm), np.float32)
        return np.minimum(usual_lpm * draws / _TAP_GAMMA_SHAPE, _PIPE_LPM)

    def _tank_pressure_bar(self) -> Floats:
        return self._air_bar_l / (self._tank_l - self._water_l) - ATMOSPHERE_BAR
