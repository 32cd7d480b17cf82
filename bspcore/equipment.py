"""Facts about the equipment that both an aggregator and its loads go by."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from bspcore.arrays import Floats
from bspcore.settings import SettingError, Settings

FRIDGE_NORMAL_C = 8.0
"""A fridge's normal set-point."""
FRIDGE_SHIFT_C = 4.0
"""The high set-point lies this far above the normal one, and the low one this far below."""

PUMP_START_BAR = 3.0
PUMP_STOP_BAR = 4.5
"""At the normal set-point, a pump runs from the start pressure up to this. Both are gauge pressures."""
PUMP_SHIFT_BAR = 1.0
"""At the low set-point, the pressure switch starts and stops this much lower."""
TANK_PRECHARGE_BAR = 1.8
"""The gauge pressure of the air in a tank that holds no water."""
ATMOSPHERE_BAR = 1.0

THERMOSTAT_BAND_C = 0.5
"""The whole width of a thermostat's hysteresis, which is centred on the set-point."""
HOUSE_COMFORT_C = 1.5
"""A house is comfortable within this of its set-point, on either side."""

NO_LIMIT_KW = 1e6
"""The limit that leaves a charger to itself."""
SIX_AMPERES_KW = 1.38
"""The lowest current that a car accepts, on one phase of 230 V."""
_LARGEST_CHARGER_KW = 400


def tank_water_l(tank_l: Floats, pressure_bar: Floats | float) -> Floats:
    """Return the water in a pressure tank at a gauge pressure p, by Boyle's law for its cushion of air.

    water = tank (1 - (p_precharge + p_atm) / (p + p_atm))
    """
    return tank_l * (1 - (TANK_PRECHARGE_BAR + ATMOSPHERE_BAR) / (pressure_bar + ATMOSPHERE_BAR))


class HeaterSite(Settings):
    """The keys of a fleet of heaters that its aggregator and its houses both read."""

    staggered_release: bool = True
    """If false, every house goes straight back to a plain thermostat after an emergency, with the full payback."""


class Workplace(Settings):
    """A typical day at a workplace's chargers, with one car for each. Hours are local; `sd` is standard deviation."""

    arrival_h: float = Field(8.0, ge=3, le=14)
    arrival_sd_h: float = Field(0.6, ge=0, le=1.5)
    stay_h: float = Field(8.75, ge=3, le=14)
    stay_sd_h: float = Field(0.6, ge=0, le=1)
    energy_kwh: float = Field(28.0, gt=0, le=200)


class ChargingSite(Settings):
    """The keys of a charging site that its aggregator and its chargers both read."""

    count: int = Field(25, ge=1, le=100_000)
    max_kw: float = Field(8.0, gt=0)
    min_kw: float = Field(SIX_AMPERES_KW, ge=0)
    """A charger gives either nothing or at least this."""
    site_limit_kw: float | None = Field(None, gt=0)
    """What the site's connection allows for all chargers together, and for any building that shares it."""
    workplace: Workplace = Workplace()

    @field_validator("max_kw", "min_kw")
    @classmethod
    def _is_not_in_watts(cls, power_kw: float) -> float:
        if power_kw > _LARGEST_CHARGER_KW:
            raise ValueError(f"{power_kw:g} kW for one charger looks like watts. Write {power_kw / 1000:g}")
        return power_kw

    @model_validator(mode="after")
    def _lets_a_car_charge(self) -> Self:
        for key, limit_kw in (("max_kw", self.max_kw), ("site_limit_kw", self.site_limit_kw)):
            if limit_kw is not None and limit_kw < self.min_kw:
                raise SettingError(
                    (key,),
                    f"{limit_kw:g} is below min_kw, so no car could charge. "
                    f"Raise it to {self.min_kw:g} or more, or lower min_kw",
                )
        return self

    @property
    def limit_kw(self) -> float:
        """The most that all chargers can draw together."""
        return min(self.site_limit_kw or float("inf"), self.count * self.max_kw)
