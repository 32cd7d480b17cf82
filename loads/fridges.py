"""A simulated fleet of thermoelectric fridges, each with a PI controller on its temperature.

    tau dT/dt   = T_room - T - G u
    P           = P_rated u^2
    u           = clip(r + K (T - T_set), 0, 1)
    tau_0 dr/dt = u - r

T is the temperature inside (°C), u the cooler's drive (0 to 1), G the cooling at full drive (°C), tau the time
constant (s) and P the power (kW). The PI has the gain K (1/°C) and the integral term r, whose integral time tau_0 is
the nominal tau. All is stepped by forward Euler.

The load and its three set-points are those of Diaz-Londono et al. (2022), section 4.1.1. The paper represents the whole
fleet by linear transfer functions. The model of one device is ours, and is sized to give about the paper's totals.
"""

import numpy as np
from pydantic import Field

from bspcore.arrays import extremes
from bspcore.equipment import FRIDGE_NORMAL_C, FRIDGE_SHIFT_C
from bspcore.limits import LOADS_IN_A_FLEET
from bspcore.messages import Columns
from bspcore.settings import Settings
from loads.field.traits import DeviceTraits
from loads.gateway import STEP_S
from loads.population import Breaches, Discomfort, varied

_ROOM_C = 20.0
_TIME_CONSTANT_S = 3600.0
_FULL_COOLING_C = 20.0
_DRIVE_PER_C = 0.15
"""The gain K. Moving the set-point up just about switches the cooler off; the loop then settles with tau / 3."""
_GUARD_C = FRIDGE_SHIFT_C + 0.3
"""This far from the normal set-point, a fridge ignores its command and goes back to normal."""
_COMFORT_C = FRIDGE_SHIFT_C + 0.5
"""Further than this from the normal set-point, a violation is counted."""


class FridgeFleetSettings(Settings):
    """The keys of a simulated fleet of fridges."""

    count: int = Field(4000, ge=1, le=LOADS_IN_A_FLEET)
    mean_w: float = Field(15.5, ge=1, le=500)
    """What the average fridge draws at its normal set-point."""


class FridgeFleet:
    """A `Fleet` of fridges. The command's `setpoint` is 1 for the high set-point, -1 for the low and 0 for normal."""

    command_columns: tuple[str, ...] = ("setpoint",)
    traits = DeviceTraits({"setpoint": 0}, thermometers=("temperature_c",))

    def __init__(self, settings: FridgeFleetSettings, rng: np.random.Generator) -> None:
        self.count = count = settings.count
        # Temperatures are kept as the distance from the normal set-point, where float32 is finest.
        self._ambient_c = varied(rng, _ROOM_C - FRIDGE_NORMAL_C, count, spread=0.08)
        self._cooling_c = varied(rng, _FULL_COOLING_C, count)
        self._step_share = STEP_S / varied(rng, _TIME_CONSTANT_S, count)
        self._warmth_c = np.zeros(count, np.float32)
        # Every fridge starts in its steady state at the normal set-point.
        self._drive = self._ambient_c / self._cooling_c
        self._integral = self._drive.copy()
        self._rated_kw = varied(rng, settings.mean_w / 1000, count) / self._drive**2
        self._power_kw = self._rated_kw * self._drive**2
        self._setpoint = self._normal = np.zeros(count, np.int8)
        self._all_within_limits = True
        self._breaches = Breaches()
        self._overrules = Breaches()
        self._discomfort = Discomfort()
        self._coldest_c = self._warmest_c = 0.0

    def advance(self, now_s: float) -> None:
        self._warmth_c += self._step_share * (self._ambient_c - self._warmth_c - self._cooling_c * self._drive)
        # The integral follows the drive really applied, so it cannot wind up.
        self._integral += (STEP_S / _TIME_CONSTANT_S) * (self._drive - self._integral)
        coldest_c, warmest_c = extremes(self._warmth_c)
        self._coldest_c = min(self._coldest_c, coldest_c)
        self._warmest_c = max(self._warmest_c, warmest_c)
        self._all_within_limits = max(-coldest_c, warmest_c) < _GUARD_C
        self._breaches.note(None if self._all_within_limits else np.abs(self._warmth_c) > _COMFORT_C)
        self._discomfort.note(lambda: self._warmth_c, STEP_S)

    def decide(self, command: Columns | None, now_s: float) -> None:
        self._setpoint = self._normal if command is None else np.sign(command["setpoint"]).astype(np.int8)
        is_overruled = None
        if not self._all_within_limits:
            is_overruled = (self._setpoint != 0) & (np.abs(self._warmth_c) >= _GUARD_C)
            self._setpoint = self._setpoint * ~is_overruled  # 0 is the normal set-point.
        self._overrules.note(is_overruled)
        error_c = self._warmth_c - np.float32(FRIDGE_SHIFT_C) * self._setpoint
        self._drive = (self._integral + _DRIVE_PER_C * error_c).clip(0, 1)
        self._power_kw = self._rated_kw * self._drive * self._drive

    def readings(self) -> Columns:
        return {
            "power_kw": self._power_kw,
            "temperature_c": self._warmth_c + FRIDGE_NORMAL_C,
            "setpoint": self._setpoint,
        }

    def slow_readings(self) -> Columns:
        return {}

    @property
    def power_kw(self) -> float:
        return float(self._power_kw.sum())

    @property
    def violations(self) -> int:
        return self._breaches.count

    def figures(self) -> dict[str, float]:
        return {
            "coldest_c": FRIDGE_NORMAL_C + self._coldest_c,
            "warmest_c": FRIDGE_NORMAL_C + self._warmest_c,
            "degree_hours_per_device": self._discomfort.hours,
            "guard_overrules": self._overrules.count,
        }
