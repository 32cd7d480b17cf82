"""Thermoelectric fridges: tau dT/dt = T_room - T - G u, power in proportion to u squared, a local PI on T."""

import numpy as np
from pydantic import Field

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
# Moving the set-point up just about switches the cooler off; the loop then settles with tau / 3.
_DRIVE_PER_C = 0.15
_GUARD_C = FRIDGE_SHIFT_C + 0.3
_COMFORT_C = FRIDGE_SHIFT_C + 0.5


class FridgeFleetSettings(Settings):
    count: int = Field(4000, ge=1, le=LOADS_IN_A_FLEET)
    mean_w: float = Field(15.5, ge=1, le=500)


class FridgeFleet:
    """Takes `setpoint`: 1 for the high set-point, -1 for the low one, 0 for normal."""

    command_columns: tuple[str, ...] = ("setpoint",)
    traits = DeviceTraits({"setpoint": 0}, thermometers=("temperature_c",))

    def __init__(self, settings: FridgeFleetSettings, rng: np.random.Generator) -> None:
        self.count = count = settings.count
        # Temperatures are kept as the distance from the normal set-point, where float32 is finest.
        self._room_c = varied(rng, _ROOM_C - FRIDGE_NORMAL_C, count, spread=0.08)
        self._cooling_c = varied(rng, _FULL_COOLING_C, count)
        self._step_share = STEP_S / varied(rng, _TIME_CONSTANT_S, count)
        self._warmth_c = np.zeros(count, np.float32)
        self._drive = self._room_c / self._cooling_c
        self._reset = self._drive.copy()
        self._rated_kw = varied(rng, settings.mean_w / 1000, count) / self._drive**2
        self._power_kw = self._rated_kw * self._drive**2
        self._setpoint = self._normal = np.zeros(count, np.int8)
        self._all_within_limits = True
        self._breaches, self._overrules, self._discomfort = Breaches(), Breaches(), Discomfort()
        self._coldest_c = self._warmest_c = 0.0

    def advance(self, now_s: float) -> None:
        self._warmth_c += self._step_share * (self._room_c - self._warmth_c - self._cooling_c * self._drive)
        # The integral follows the drive really applied, so it cannot wind up.
        self._reset += (STEP_S / _TIME_CONSTANT_S) * (self._drive - self._reset)
        coldest_c, warmest_c = float(self._warmth_c.min()), float(self._warmth_c.max())
        self._coldest_c, self._warmest_c = min(self._coldest_c, coldest_c), max(self._warmest_c, warmest_c)
        self._all_within_limits = max(-coldest_c, warmest_c) < _GUARD_C
        self._breaches.note(None if self._all_within_limits else np.abs(self._warmth_c) > _COMFORT_C)
        self._discomfort.note(lambda: self._warmth_c, STEP_S)

    def decide(self, command: Columns | None, now_s: float) -> None:
        self._setpoint = self._normal if command is None else np.sign(command["setpoint"]).astype(np.int8)
        is_overruled = None
        if not self._all_within_limits:
            is_overruled = (self._setpoint != 0) & (np.abs(self._warmth_c) >= _GUARD_C)
            self._setpoint = self._setpoint * ~is_overruled
        self._overrules.note(is_overruled)
        error_c = self._warmth_c - np.float32(FRIDGE_SHIFT_C) * self._setpoint
        self._drive = np.minimum(np.maximum(self._reset + _DRIVE_PER_C * error_c, 0), 1)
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
