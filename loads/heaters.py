"""A simulated fleet of houses with direct electric heating, each with an on/off thermostat.

    C dw/dt = P - P_rest - L w,    P_rest = L (T_set - T_outdoor)

w is the house's temperature above its set-point (°C; `warmth_c`), C its heat capacity (kWh/°C), L its loss to the
outdoors (kW/°C) and t the time (h). The heater's power P is 0 or P_rated, and P_rest is the power that would keep the
house at its set-point (kW). The equation is stepped by forward Euler.

Kilkki (2018), section 3.3.1, also uses first-order houses, but prints no equation for them. The thesis limits the
payback after an emergency by random switching. Here the thermostat acts on w + m instead of w, where m (°C;
`missed_c`) is the warmth that the house has missed by being overruled, and fades with T_catch_up:

    dm/dt = (calls P_rated - P) / C - m / T_catch_up

`calls` is 1 while the thermostat calls for heat. So an overruled thermostat keeps cycling on the temperature that it
would have had, and makes up the difference over hours. Thermostats stay out of step, and there is little payback even
with the network down. Without `staggered_release`, m stays 0.
"""

from collections.abc import Callable

import numpy as np
from pydantic import Field

from bspcore.arrays import Ints
from bspcore.equipment import HOUSE_COMFORT_C, THERMOSTAT_BAND_C, HeaterSite
from bspcore.limits import LOADS_IN_A_FLEET
from bspcore.messages import Columns
from bspcore.thresholds import SHED
from bspcore.times import HOUR_S, Every
from loads.field.traits import DeviceTraits
from loads.gateway import STEP_S
from loads.population import Breaches, Discomfort, varied
from loads.relays import CLOCK_SET_BACK_S, Relays

_SETPOINT_C = 21.0
_GUARD_C = HOUSE_COMFORT_C - 0.1
"""Further than this from its set-point, a house overrules commands and thresholds."""
_CATCH_UP_S = 2.0 * HOUR_S
_WEATHER_EVERY_S = 60
_ROUNDING_S = 1e-3


class HeaterFleetSettings(HeaterSite):
    """The keys of a simulated fleet of heated houses. Power, loss and capacity are those of the average house."""

    count: int = Field(1000, ge=1, le=LOADS_IN_A_FLEET)
    rated_kw: float = Field(6.0, gt=0, le=100)
    loss_w_per_c: float = Field(96.0, gt=1, le=5000)
    capacity_kwh_per_c: float = Field(3.0, ge=0.2, le=200)
    min_on_s: float = Field(60.0, ge=0, le=600)
    min_off_s: float = Field(60.0, ge=0, le=600)


class HeaterFleet:
    """A `ThresholdFleet` of heated houses.

    The command's `order` is -1 for off, 1 for on and 0 to leave it to the thermostat. Temperatures count from the
    set-point. A house that leaves its comfort band counts as a violation, and so does a switch within a dwell time.
    """

    command_columns: tuple[str, ...] = ("order",)
    traits = DeviceTraits({"order": 0}, thermometers=("warmth_c",), nameplates=("rest_kw", "loss_kw_per_c"))

    def __init__(
        self,
        settings: HeaterFleetSettings,
        outdoor_c: Callable[[float], float],
        start_s: float,
        rng: np.random.Generator,
    ) -> None:
        self.count = count = settings.count
        self._settings = settings
        self._outdoor_c = outdoor_c
        self._weather = Every(_WEATHER_EVERY_S)
        self._rated_kw = varied(rng, settings.rated_kw, count)
        self._loss_kw_per_c = varied(rng, settings.loss_w_per_c / 1000, count)
        self._kwh_per_c = varied(rng, settings.capacity_kwh_per_c, count)
        self._c_per_kw_step = (STEP_S / HOUR_S) / self._kwh_per_c
        self._rest_kw = self._loss_kw_per_c * (_SETPOINT_C - outdoor_c(start_s))
        self._warmth_c = rng.uniform(-THERMOSTAT_BAND_C / 2, THERMOSTAT_BAND_C / 2, count).astype(np.float32)
        self._missed_c = np.zeros(count, np.float32)
        self._wants_on = rng.random(count) < self._rest_kw / self._rated_kw
        self._too_cold = self._too_warm = np.zeros(count, bool)
        self._relays = Relays(self._wants_on, settings.min_on_s, settings.min_off_s)
        self._power_kw = self._rated_kw * self._relays.on
        self._order: Ints | None = None
        self._time_s = start_s
        self._switched_s = np.full(count, -np.inf)
        self._shed_s = np.zeros(count, np.float32)
        """How long a frequency threshold has kept each heater off when it would have run."""
        self._no_order = np.zeros(count, np.int8)
        self._catch_up_s = np.full(count, _CATCH_UP_S if settings.staggered_release else 0, np.float32)
        self._breaches = Breaches()
        self._discomfort = Discomfort()
        self._switchings = self._broken_dwells = 0
        self._coldest_c = self._warmest_c = 0.0

    def advance(self, now_s: float) -> None:
        if self._weather.due(now_s):
            self._rest_kw = self._loss_kw_per_c * (_SETPOINT_C - self._outdoor_c(now_s))
        self._warmth_c += self._c_per_kw_step * (self._power_kw - self._rest_kw - self._loss_kw_per_c * self._warmth_c)
        if self._settings.staggered_release:
            self._missed_c *= 1 - STEP_S / _CATCH_UP_S
            self._missed_c += self._c_per_kw_step * (self._rated_kw * self._wants_on - self._power_kw)
        felt_c = self._warmth_c + self._missed_c
        self._wants_on = (felt_c < -THERMOSTAT_BAND_C / 2) | (self._wants_on & (felt_c < THERMOSTAT_BAND_C / 2))
        self._too_cold = self._warmth_c < -_GUARD_C
        self._too_warm = self._warmth_c > _GUARD_C
        if self._relays.tripped.any():
            would_run = self._wants_on
            if self._order is not None:
                would_run = np.where(self._order, self._order > 0, self._wants_on)
            self._shed_s += (self._relays.tripped == SHED) & would_run & ~self._relays.on
        coldest_c, warmest_c = float(self._warmth_c.min()), float(self._warmth_c.max())
        self._coldest_c = min(self._coldest_c, coldest_c)
        self._warmest_c = max(self._warmest_c, warmest_c)
        any_past_guard = max(-coldest_c, warmest_c) > _GUARD_C
        self._breaches.note(np.abs(self._warmth_c) > HOUSE_COMFORT_C if any_past_guard else None)
        self._discomfort.note(lambda: self._warmth_c, STEP_S)

    def decide(self, command: Columns | None, now_s: float) -> None:
        self._order = None if command is None else command["order"]
        self._switch(now_s)

    def set_thresholds(self, thresholds: Columns | None) -> None:
        self._relays.set_thresholds(thresholds)

    def sense(self, hz: float, now_s: float) -> None:
        if self._relays.sense(hz, now_s):
            self._switch(now_s)

    def readings(self) -> Columns:
        """Return the thermostats' readings. `held` is what each frequency threshold asks for: SHED, FREE or BOOST."""
        return {
            "power_kw": self._power_kw,
            "is_on": self._relays.on,
            "warmth_c": self._warmth_c,
            "calls_for_heat": self._wants_on,
            "missed_c": self._missed_c,
            "order": self._no_order if self._order is None else self._order,
            "held": self._relays.tripped,
            "may_switch": self._relays.are_free(self._time_s + STEP_S) & ~(self._too_cold | self._too_warm),
        }

    def slow_readings(self) -> Columns:
        """Return what a learning thermostat knows of its house, and over how long it makes up missed warmth."""
        return {
            "rated_kw": self._rated_kw,
            "rest_kw": self._rest_kw,
            "loss_kw_per_c": self._loss_kw_per_c,
            "kwh_per_c": self._kwh_per_c,
            "catch_up_s": self._catch_up_s,
        }

    @property
    def power_kw(self) -> float:
        return float(self._power_kw.sum())

    @property
    def violations(self) -> int:
        return self._breaches.count + self._broken_dwells

    def figures(self) -> dict[str, float]:
        shed_min = self._shed_s / 60
        low_min, high_min = np.percentile(shed_min, [5, 95]).tolist()
        return {
            "coldest_c": _SETPOINT_C + self._coldest_c,
            "warmest_c": _SETPOINT_C + self._warmest_c,
            "degree_hours_per_device": self._discomfort.hours,
            "guard_overrules": self._relays.overrules.count,
            "switchings_per_house": self._switchings / self.count,
            "broken_dwells": self._broken_dwells,
            "shed_mean_min": float(shed_min.mean()),
            "shed_p5_min": low_min,
            "shed_p95_min": high_min,
            "shed_max_min": float(shed_min.max()),
        }

    def _switch(self, now_s: float) -> None:
        """Let the relays switch, and bring the power and the counts of switchings up to date."""
        if now_s < self._time_s - CLOCK_SET_BACK_S:
            self._switched_s += now_s - self._time_s
        self._time_s = now_s
        was_on = self._relays.on
        self._relays.switch(self._wants_on, self._order, self._too_cold, self._too_warm, now_s)
        if self._relays.on is was_on:
            return
        self._power_kw = self._rated_kw * self._relays.on
        # Dwell times are checked on the contacts themselves, so that a fault in the relays' timers would show.
        switched = (self._relays.on != was_on).nonzero()[0]
        dwell_s = np.where(was_on[switched], self._settings.min_on_s, self._settings.min_off_s)
        self._broken_dwells += int(np.count_nonzero(now_s - self._switched_s[switched] < dwell_s - _ROUNDING_S))
        self._switched_s[switched] = now_s
        self._switchings += len(switched)
