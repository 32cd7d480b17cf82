"""Facts about the equipment that both an aggregator and its loads go by."""

from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Annotated, Any, NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from bspcore.arrays import Floats
from bspcore.messages import Columns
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
LARGEST_CHARGER_KW = 400
_SMALLEST_CHARGER_KW = 1e-3
"""A charger that reports no power at all counts as this, so that the time which its car needs stays finite."""
LARGEST_SIGMAS = 2.0
"""No car of a typical day comes or stays further from the mean than this many standard deviations."""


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
    """A typical day at a site's chargers, with one car for each. `sd` is standard deviation.

    Hours go by the local clock, so cars that stay overnight leave at their usual time when the clocks have changed.
    """

    arrival_h: float = Field(8.0, ge=0, lt=24)
    arrival_sd_h: float = Field(0.6, ge=0, le=1.5)
    stay_h: float = Field(8.75, ge=3, le=20)
    stay_sd_h: float = Field(0.6, ge=0, le=1)
    energy_kwh: float = Field(28.0, gt=0, le=200)

    def stays_s(self, day: date, zone: ZoneInfo, arrival_sigmas: Floats, stay_sigmas: Floats) -> tuple[Floats, Floats]:
        """Return when a day's cars come and are to leave, given how many standard deviations each is from the mean."""
        arrival_h = self.arrival_h + self.arrival_sd_h * arrival_sigmas
        departure_h = arrival_h + self.stay_h + self.stay_sd_h * stay_sigmas
        midnight = datetime.combine(day, time(), zone)
        whole_h = np.arange(np.floor(arrival_h.min()), departure_h.max() + 1)
        whole_s = [(midnight + timedelta(hours=hours)).timestamp() for hours in whole_h.tolist()]
        return np.interp(arrival_h, whole_h, whole_s), np.interp(departure_h, whole_h, whole_s)


def _require_one_value(given: Any) -> Any:
    if isinstance(given, list):
        raise ValueError("it takes one number. For chargers that differ, write `groups: [{count: 4, max_kw: 22}, ...]`")
    return given


def _require_kilowatts(power_kw: float) -> float:
    if power_kw > LARGEST_CHARGER_KW:
        raise ValueError(f"{power_kw:g} kW for one charger looks like watts. Write {power_kw / 1000:g}")
    return power_kw


_MaxKw = Annotated[float, Field(gt=0), BeforeValidator(_require_one_value), AfterValidator(_require_kilowatts)]
_MinKw = Annotated[float, Field(ge=0), BeforeValidator(_require_one_value), AfterValidator(_require_kilowatts)]


class Ratings(NamedTuple):
    """For each charger: it gives either nothing, or between its `min_kw` and its `max_kw`."""

    min_kw: Floats
    max_kw: Floats

    def as_reported(self, readings: Columns) -> "Ratings":
        """Return these ratings, with the columns `min_kw` and `max_kw` in their place if the readings have them."""
        if "min_kw" not in readings and "max_kw" not in readings:
            return self
        max_kw = np.maximum(readings.get("max_kw", self.max_kw), _SMALLEST_CHARGER_KW, dtype=float)
        return Ratings(np.minimum(readings.get("min_kw", self.min_kw), max_kw), max_kw)


class ChargerGroup(Settings):
    """Some chargers of one rating. Without a `min_kw` of their own, they have the site's."""

    count: int = Field(1, ge=1, le=100_000)
    max_kw: _MaxKw
    min_kw: _MinKw | None = None


class ChargingSite(Settings):
    """The keys of a charging site that its aggregator and its chargers both read."""

    count: int = Field(25, ge=1, le=100_000)
    max_kw: _MaxKw = 8.0
    min_kw: _MinKw = SIX_AMPERES_KW
    """A charger gives either nothing or at least this."""
    groups: tuple[ChargerGroup, ...] = ()
    """Chargers of different power, in the place of `count` and `max_kw`."""
    site_limit_kw: float | None = Field(None, gt=0)
    """What the site's connection allows for all chargers together, and for any building that shares it."""
    workplace: Workplace = Workplace()

    @model_validator(mode="before")
    @classmethod
    def _counts_its_groups(cls, given: Any) -> Any:
        groups = given.get("groups") if isinstance(given, dict) else None
        if groups and isinstance(groups, list | tuple) and given.get("count") is None:
            with suppress(ValidationError):  # The field's own validation reports it, with its place.
                return given | {"count": sum(ChargerGroup.model_validate(group).count for group in groups)}
        return given

    @model_validator(mode="after")
    def _has_as_many_as_its_groups(self) -> Self:
        in_groups = sum(group.count for group in self.groups)
        if self.groups and in_groups != self.count:
            raise SettingError(("count",), f"the groups have {in_groups} chargers, not {self.count}. Remove it")
        return self

    @model_validator(mode="after")
    def _lets_every_car_charge(self) -> Self:
        for index, (_, min_kw, max_kw) in enumerate(self._each_group()):
            max_key = ("groups", index, "max_kw") if self.groups else ("max_kw",)
            for key, limit_kw in ((max_key, max_kw), (("site_limit_kw",), self.site_limit_kw)):
                if limit_kw is not None and limit_kw < min_kw:
                    raise SettingError(
                        key,
                        f"{limit_kw:g} is below min_kw, so no car could charge. "
                        f"Raise it to {min_kw:g} or more, or lower min_kw",
                    )
        return self

    def ratings(self) -> Ratings:
        """Return each charger's rating by the keys."""
        counts, min_kw, max_kw = zip(*self._each_group(), strict=True)
        return Ratings(np.repeat(min_kw, counts), np.repeat(max_kw, counts))

    def _each_group(self) -> list[tuple[int, float, float]]:
        """Return each group's count, `min_kw` and `max_kw`. A site without groups is one."""
        if not self.groups:
            return [(self.count, self.min_kw, self.max_kw)]
        return [
            (group.count, self.min_kw if group.min_kw is None else group.min_kw, group.max_kw) for group in self.groups
        ]
