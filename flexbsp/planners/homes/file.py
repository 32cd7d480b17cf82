"""A file for `plan homes`, and the problem of each home in it for a given day."""

import itertools
from pathlib import Path
from statistics import NormalDist
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from bspcore.arrays import Floats
from bspcore.settings import Key, SettingError, Settings, concerning, require_distinct
from dayahead.homes.problem import Appliance, Battery, Home, Phase, ThermalLoad, Vehicle
from flexbsp.inputs.profiles import Profile, per_kwh
from flexbsp.inputs.sources import POWER_NAMES, PRICE_NAMES, TEMPERATURE_NAMES, ZoneName
from flexbsp.inputs.yamlfile import YamlFile
from flexbsp.planners.day import Day, Start, StepMinutes, zone_among
from flexbsp.planners.homes.keys import ApplianceKeys, BatteryKeys, HomeKeys, ThermalLoadKeys
from flexbsp.planners.homes.typical import SUMMER_C, typical_home
from flexbsp.planners.magnitudes import HOUSEHOLD_KW, PRICE_PER_KWH


class Outdoor(Settings):
    forecast_c: Profile
    sigma_c: Profile = 0.0


class HomesKeys(Settings):
    start: Start
    timezone: ZoneName | None = None
    step_minutes: StepMinutes = 15
    import_price_per_kwh: Profile
    export_price_per_kwh: Profile = 0.0
    reserve_price_per_kwh: Profile = 0.0
    market_reserve_price_per_kwh: Profile | None = None
    symmetric_reserve: bool = False
    risk: float = Field(0.05, gt=0, le=0.5)
    outdoor: Outdoor | None = None
    homes: tuple[HomeKeys, ...] = ()
    count: int = Field(0, ge=0, le=100_000)
    """How many homes like the paper's to add."""
    seed: int = Field(1, ge=0)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not (self.homes or self.count):
            raise SettingError(("homes",), "there are none. List them, or give a `count` to generate")
        if self.outdoor is None and any(home.thermal_loads for home in self.homes):
            raise SettingError(("outdoor",), "thermal loads need the weather. Add `outdoor: {forecast_c: 20}`")
        require_distinct("homes", "name", (home.name for home in self.homes))
        return self

    def day(self) -> Day:
        """Without a zone of its own, it takes that of its prices, or else the fixed offset of `start`."""
        return Day.starting(self.start, zone_among(self.timezone, self.import_price_per_kwh), self.step_minutes)

    def all_homes(self) -> list[HomeKeys]:
        taken = {home.name for home in self.homes}
        numbers = (number for number in itertools.count(1) if f"home-{number:03}" not in taken)
        return [*self.homes, *(typical_home(next(numbers), self.seed, self.step_minutes) for _ in range(self.count))]


class Problems:
    """Raises SettingError, with the key, for a value that does not fit the day or looks like another unit."""

    def __init__(self, keys: HomesKeys, day: Day) -> None:
        self.day = day
        self._keys = keys
        self._prices = {
            name: self._price((name,), getattr(keys, name)) for name in ("import_price_per_kwh", "export_price_per_kwh")
        }
        self.reserve_price_per_kwh = self._price(
            ("reserve_price_per_kwh",), keys.reserve_price_per_kwh, may_be_negative=False
        )
        market = keys.market_reserve_price_per_kwh
        self.market_reserve_price_per_kwh = (
            self.reserve_price_per_kwh if market is None else self._price(("market_reserve_price_per_kwh",), market)
        )
        outdoor = keys.outdoor or Outdoor(forecast_c=SUMMER_C, sigma_c=0.1)
        self._outdoor_c = self._celsius(("outdoor", "forecast_c"), outdoor.forecast_c, -60, 60)
        self._sigma_c = self._celsius(("outdoor", "sigma_c"), outdoor.sigma_c, 0, 20, prefer="sigma")
        self.homes = [self._home(("homes", index), home) for index, home in enumerate(keys.all_homes())]

    def _per_step(self, key: Key, given: Profile, prefer: str) -> Floats:
        with concerning(*key):
            return self.day.per_step(given, prefer)

    def _celsius(
        self, key: Key, given: Profile, lowest_c: float, highest_c: float, prefer: str = TEMPERATURE_NAMES
    ) -> Floats:
        values_c = self._per_step(key, given, prefer)
        if len(absurd := values_c[(values_c < lowest_c) | (values_c > highest_c)]):
            raise SettingError(key, f"{absurd[0]:g} is out of range. Give degrees Celsius, {lowest_c} to {highest_c}")
        return values_c

    def _price(self, key: Key, given: Profile, *, may_be_negative: bool = True) -> Floats:
        prices = self._per_step(key, per_kwh(given), PRICE_NAMES)
        return PRICE_PER_KWH.checked(key, prices, may_be_negative=may_be_negative)

    def _power(self, key: Key, given: Profile, *, may_be_negative: bool = True) -> Floats:
        return HOUSEHOLD_KW.checked(key, self._per_step(key, given, POWER_NAMES), may_be_negative=may_be_negative)

    def _home(self, key: Key, home: HomeKeys) -> Home:
        day = self.day
        fixed_kw = self._power((*key, "base_load", "forecast_kw"), home.base_load.forecast_kw)
        variance = self._power((*key, "base_load", "sigma_kw"), home.base_load.sigma_kw, may_be_negative=False) ** 2
        for index, load in enumerate(home.scheduled_loads):
            fixed_kw += self._power((*key, "scheduled_loads", index, "power_kw"), load.power_kw)
        for index, generator in enumerate(home.generators):
            fixed_kw -= self._power((*key, "generators", index, "forecast_kw"), generator.forecast_kw)
            variance += (
                self._power((*key, "generators", index, "sigma_kw"), generator.sigma_kw, may_be_negative=False) ** 2
            )
        import_price, export_price = (
            shared if getattr(home, name) is None else self._price((*key, name), getattr(home, name))
            for name, shared in self._prices.items()
        )
        outermost_first = np.argsort(home.depths(), kind="stable").tolist()
        return Home(
            name=home.name,
            step_h=day.step_min / 60,
            import_price_per_kwh=import_price,
            export_price_per_kwh=export_price,
            reserve_price_per_kwh=self.reserve_price_per_kwh,
            symmetric_reserve=self._keys.symmetric_reserve,
            max_import_kw=home.max_import_kw,
            max_export_kw=home.max_export_kw,
            fixed_kw=fixed_kw,
            sigma_kw=np.sqrt(variance),
            outdoor_c=self._outdoor_c,
            sigma_c=self._sigma_c,
            safety_factor=NormalDist().inv_cdf(1 - self._keys.risk),
            appliances=tuple(map(self._appliance, home.appliances)),
            vehicles=tuple(
                Vehicle(
                    car.name, day.allowed(car.allowed), car.max_kw, car.soc_increase * car.capacity_kwh / car.efficiency
                )
                for car in home.vehicles
            ),
            batteries=tuple(map(self._battery, home.batteries)),
            thermal_loads=tuple(
                self._thermal_load((*key, "thermal_loads", i), home.thermal_loads[i]) for i in outermost_first
            ),
        )

    def _appliance(self, keys: ApplianceKeys) -> Appliance:
        phases = []
        for phase in keys.phases:
            steady_kw = phase.energy_kwh * 60 / (phase.steps * self.day.step_min)
            max_kw = steady_kw if phase.max_kw is None else phase.max_kw
            phases.append(Phase(phase.energy_kwh, phase.steps, phase.min_kw, max_kw, phase.max_delay_steps))
        return Appliance(keys.name, self.day.allowed(keys.allowed), tuple(phases))

    def _battery(self, keys: BatteryKeys) -> Battery:
        values: dict[str, Any] = keys.model_dump() | {"soc_start": (keys.soc_start, keys.soc_start)}
        values |= {name: np.full(self.day.steps, values[name]) for name in ("soc_min", "soc_max")}
        return Battery(**values)

    def _thermal_load(self, key: Key, keys: ThermalLoadKeys) -> ThermalLoad:
        min_c, max_c = (self._celsius((*key, name), getattr(keys, name), -60, 150) for name in ("min_c", "max_c"))
        if (min_c > max_c).any():
            raise SettingError((*key, "min_c"), "it is above max_c. Swap them")
        return ThermalLoad(
            name=keys.name,
            allowed=self.day.allowed(keys.allowed),
            max_kw=keys.max_kw,
            c_per_kw=keys.resistance_c_per_kw * keys.efficiency * (1 if keys.mode == "heat" else -1),
            time_constant_h=keys.resistance_c_per_kw * keys.capacitance_kwh_per_c,
            start_c=(keys.start_c, keys.start_c),
            min_c=min_c,
            max_c=max_c,
            inside=keys.inside,
        )


class HomesFile:
    def __init__(self, path: Path) -> None:
        self._file = YamlFile(path)
        self.keys = self._file.parse(HomesKeys)

    def problems(self, day: Day | None = None) -> Problems:
        with self._file.blaming():
            return Problems(self.keys, day or self.keys.day())
