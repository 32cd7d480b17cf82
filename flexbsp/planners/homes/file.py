"""A file for `plan homes`, and the problem of each home in it for a given day."""

import itertools
import logging
from datetime import datetime
from pathlib import Path
from statistics import NormalDist
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bspcore.arrays import Floats
from bspcore.settings import Key, SettingError, Settings, concerning, require_distinct
from dayahead.homes.problem import Appliance, Battery, Curtailment, Generation, Home, Phase, ThermalLoad, Vehicle
from flexbsp.inputs.profiles import Profile
from flexbsp.inputs.quantities import (
    FACTOR,
    POWER_KW,
    PRICE_PER_KWH,
    RESERVE_PRICE_PER_KW_H,
    TEMPERATURE_C,
    TEMPERATURE_SPREAD_C,
    Quantity,
)
from flexbsp.inputs.sources import ZoneName
from flexbsp.inputs.yamlfile import YamlFile
from flexbsp.planners.day import Day, Start, StepMinutes, clock_text, zone_among
from flexbsp.planners.homes.cut_windows import CutWindows
from flexbsp.planners.homes.keys import ApplianceKeys, BatteryKeys, HomeKeys, ThermalLoadKeys, VehicleKeys
from flexbsp.planners.homes.typical import SUMMER_C, SUMMER_SIGMA_C, typical_home
from flexbsp.planners.magnitudes import HOUSEHOLD_KW, TARIFF_PER_KWH

log = logging.getLogger(__name__)

# The plausible range of each kind of temperature.
_OUTDOOR_RANGE_C = (-60, 60)
_SIGMA_RANGE_C = (0, 20)
_CONTROLLED_RANGE_C = (-60, 150)
_HIGHEST_EFFICIENCY = 20
_EFFICIENCY = FACTOR.named("cop|eer|efficiency")


class OutdoorKeys(Settings):
    """The forecast of the outdoor temperature, and the standard deviation of its error."""

    forecast_c: Profile
    sigma_c: Profile = 0.0


class HomesKeys(Settings):
    """The keys of the whole file: the day, the prices and weather that all homes share, and the homes."""

    start: Start
    timezone: ZoneName | None = None
    step_minutes: StepMinutes = 15
    lists_from: Literal["start", "midnight"] | None = None
    """When the first value of each list holds. Left out, it is `start`, with a warning if that is not midnight."""
    import_price_per_kwh: Profile
    export_price_per_kwh: Profile = 0.0
    reserve_price_per_kwh: Profile = 0.0
    """What the aggregator pays a home for each kW of reserve and each hour."""
    market_reserve_price_per_kwh: Profile | None = None
    """What the aggregator is paid for the same. If this is left out, it earns nothing."""
    symmetric_reserve: bool = False
    risk: float = Field(0.05, gt=0, le=0.5)
    """The chance that a forecast error outruns its margin, in each direction and step: the paper's r."""
    outdoor: OutdoorKeys | None = None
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
        """Return the file's day, in its own zone, or else that of its import prices, or else the offset of `start`."""
        return Day.starting(self.start, zone_among(self.timezone, self.import_price_per_kwh), self.step_minutes)

    def all_homes(self) -> list[HomeKeys]:
        """Return the listed homes, and then `count` generated ones whose names are not taken."""
        taken = {home.name for home in self.homes}
        numbers = (number for number in itertools.count(1) if f"home-{number:03}" not in taken)
        generated = [typical_home(next(numbers), self.seed, self.step_minutes) for _ in range(self.count)]
        return [*self.homes, *generated]


class HomeProblems:
    """The planning problem of every home in a file, on one day, with each profile laid out on that day's steps.

    Building it raises SettingError, with the key, for a value that does not fit the day or looks like another unit.
    """

    def __init__(self, keys: HomesKeys, day: Day) -> None:
        self.day = day
        self.first_list: Key | None = None
        """The key of the file's first list whose values differ, so that it matters how lists are laid out."""
        self._keys = keys
        self._import_price_per_kwh = self._price(("import_price_per_kwh",), keys.import_price_per_kwh)
        self._export_price_per_kwh = self._price(("export_price_per_kwh",), keys.export_price_per_kwh)
        self.reserve_price_per_kwh = self._price(
            ("reserve_price_per_kwh",), keys.reserve_price_per_kwh, may_be_negative=False
        )
        self.market_reserve_price_per_kwh = self._price_or(
            ("market_reserve_price_per_kwh",), keys.market_reserve_price_per_kwh, self.reserve_price_per_kwh
        )
        outdoor = keys.outdoor or OutdoorKeys(forecast_c=SUMMER_C, sigma_c=SUMMER_SIGMA_C)
        self._outdoor_c = self._celsius(("outdoor", "forecast_c"), outdoor.forecast_c, _OUTDOOR_RANGE_C)
        self._sigma_c = self._celsius(("outdoor", "sigma_c"), outdoor.sigma_c, _SIGMA_RANGE_C, TEMPERATURE_SPREAD_C)
        self.homes = [self._home(("homes", index), home) for index, home in enumerate(keys.all_homes())]

    def _home(self, key: Key, home: HomeKeys) -> Home:
        generation = self._generation(key, home)
        fixed_kw, sigma_kw = self._fixed_load_kw(key, home, generation)
        outermost_first = np.argsort(home.depths(), kind="stable").tolist()
        return Home(
            name=home.name,
            step_h=self.day.step_min / 60,
            import_price_per_kwh=self._price_or(
                (*key, "import_price_per_kwh"), home.import_price_per_kwh, self._import_price_per_kwh
            ),
            export_price_per_kwh=self._price_or(
                (*key, "export_price_per_kwh"), home.export_price_per_kwh, self._export_price_per_kwh
            ),
            reserve_price_per_kwh=self.reserve_price_per_kwh,
            symmetric_reserve=self._keys.symmetric_reserve,
            max_import_kw=home.max_import_kw,
            max_export_kw=home.max_export_kw,
            fixed_kw=fixed_kw,
            sigma_kw=sigma_kw,
            outdoor_c=self._outdoor_c,
            sigma_c=self._sigma_c,
            safety_factor=NormalDist().inv_cdf(1 - self._keys.risk),
            appliances=tuple(map(self._appliance, home.appliances)),
            vehicles=tuple(self._vehicle((*key, "vehicles", index), car) for index, car in enumerate(home.vehicles)),
            batteries=tuple(map(self._battery, home.batteries)),
            thermal_loads=tuple(
                self._thermal_load((*key, "thermal_loads", index), home.thermal_loads[index])
                for index in outermost_first
            ),
            generation=generation,
        )

    def _generation(self, key: Key, home: HomeKeys) -> Generation | None:
        """Return the sum of a home's generators, whose errors are independent, or None if it has none."""
        if not home.generators:
            return None
        forecast_kw = np.zeros(self.day.steps)
        variance = np.zeros(self.day.steps)
        for index, generator in enumerate(home.generators):
            forecast_kw += self._power((*key, "generators", index, "forecast_kw"), generator.forecast_kw)
            variance += self._variance((*key, "generators", index, "sigma_kw"), generator.sigma_kw)
        curtailment = Curtailment.ANY if home.curtail_when_it_pays else Curtailment.NONE
        return Generation(forecast_kw, np.sqrt(variance), curtailment)

    def _fixed_load_kw(self, key: Key, home: HomeKeys, generation: Generation | None) -> tuple[Floats, Floats]:
        """Return the power that the planner cannot control, and the standard deviation of its error.

        The errors are independent, so their variances add up. Conte and others print the sum without its squares.
        """
        fixed_kw = self._power((*key, "base_load", "forecast_kw"), home.base_load.forecast_kw)
        variance = self._variance((*key, "base_load", "sigma_kw"), home.base_load.sigma_kw)
        for index, load in enumerate(home.scheduled_loads):
            fixed_kw += self._power((*key, "scheduled_loads", index, "power_kw"), load.power_kw)
        if generation:
            fixed_kw -= generation.forecast_kw
            variance += generation.sigma_kw**2
        return fixed_kw, np.sqrt(variance)

    def _appliance(self, keys: ApplianceKeys) -> Appliance:
        phases = []
        for phase in keys.phases:
            steady_kw = phase.energy_kwh * 60 / (phase.steps * self.day.step_min)
            max_kw = steady_kw if phase.max_kw is None else phase.max_kw
            phases.append(Phase(phase.energy_kwh, phase.steps, phase.min_kw, max_kw, phase.max_delay_steps))
        return Appliance(keys.name, self.day.allowed(keys.allowed), tuple(phases))

    def _vehicle(self, key: Key, keys: VehicleKeys) -> Vehicle:
        allowed = self.day.allowed(keys.allowed)
        if keys.departure and allowed.any():
            allowed &= self.day.before(keys.departure)
            if not allowed.any():
                problem = f"the day starts at {clock_text(self.day.clock_min[0])}, and no step is allowed from then"
                fix = "Allow a window before it leaves, or set `start` to a time before it comes home"
                raise SettingError((*key, "departure"), f"{problem} until {keys.departure}. {fix}")
        energy_kwh = keys.soc_increase * keys.capacity_kwh / keys.efficiency
        return Vehicle(keys.name, allowed, keys.max_kw, energy_kwh, keys.min_kw)

    def _battery(self, keys: BatteryKeys) -> Battery:
        return Battery(
            name=keys.name,
            capacity_kwh=keys.capacity_kwh,
            max_charge_kw=keys.max_charge_kw,
            max_discharge_kw=keys.max_discharge_kw,
            charge_efficiency=keys.charge_efficiency,
            discharge_efficiency=keys.discharge_efficiency,
            soc_min=np.full(self.day.steps, keys.soc_min),
            soc_max=np.full(self.day.steps, keys.soc_max),
            soc_start=(keys.soc_start, keys.soc_start),
            max_charge_cycles=keys.max_charge_cycles,
            max_discharge_cycles=keys.max_discharge_cycles,
            soc_end=keys.soc_end,
        )

    def _thermal_load(self, key: Key, keys: ThermalLoadKeys) -> ThermalLoad:
        min_c = self._celsius((*key, "min_c"), keys.min_c, _CONTROLLED_RANGE_C)
        max_c = self._celsius((*key, "max_c"), keys.max_c, _CONTROLLED_RANGE_C)
        if (min_c > max_c).any():
            raise SettingError((*key, "min_c"), "it is above max_c. Swap them")
        c_per_kw = keys.resistance_c_per_kw * self._efficiency((*key, "efficiency"), keys.efficiency)
        return ThermalLoad(
            name=keys.name,
            allowed=self.day.allowed(keys.allowed),
            max_kw=keys.max_kw,
            c_per_kw=c_per_kw if keys.mode == "heat" else -c_per_kw,
            time_constant_h=keys.resistance_c_per_kw * keys.capacitance_kwh_per_c,
            start_c=(keys.start_c, keys.start_c),
            min_c=min_c,
            max_c=max_c,
            inside=keys.inside,
        )

    def _per_step(self, key: Key, given: Profile, quantity: Quantity) -> Floats:
        is_generated = self._is_generated(key)
        from_midnight = is_generated or self._keys.lists_from == "midnight"
        with concerning(*key):
            values = self.day.per_step(given, quantity, lists_from_midnight=from_midnight)
        if self.first_list is None and not is_generated and isinstance(given, list) and len(set(given)) > 1:
            self.first_list = key
        return values

    def _is_generated(self, key: Key) -> bool:
        """Tell whether a profile is one of `typical`, whose lists all count from midnight."""
        match key:
            case ("homes", int(index), *_):
                return index >= len(self._keys.homes)
            case ("outdoor", *_):
                return self._keys.outdoor is None
        return False

    def _celsius(
        self, key: Key, given: Profile, range_c: tuple[int, int], quantity: Quantity = TEMPERATURE_C
    ) -> Floats:
        lowest_c, highest_c = range_c
        values_c = self._per_step(key, given, quantity)
        outside_c = values_c[(values_c < lowest_c) | (values_c > highest_c)]
        if len(outside_c):
            raise SettingError(
                key, f"{outside_c[0]:g} is out of range. Give degrees Celsius, {lowest_c} to {highest_c}"
            )
        return values_c

    def _efficiency(self, key: Key, given: Profile) -> Floats:
        efficiency = self._per_step(key, given, _EFFICIENCY)
        least, most = efficiency.min(), efficiency.max()
        if least <= 0:
            fix = "Make it more than 0, and use `allowed` for the hours in which the load may not run"
            raise SettingError(key, f"{least:g} is not allowed. {fix}")
        if most > _HIGHEST_EFFICIENCY:
            fix = f"Make it {_HIGHEST_EFFICIENCY} or less, as in {most / 100:g} for {most:g} %"
            raise SettingError(key, f"{most:g} is not allowed. {fix}")
        return efficiency

    def _price(self, key: Key, given: Profile, *, may_be_negative: bool = True) -> Floats:
        quantity = RESERVE_PRICE_PER_KW_H if "reserve" in str(key[-1]) else PRICE_PER_KWH
        prices = self._per_step(key, given, quantity)
        return TARIFF_PER_KWH.checked(key, prices, may_be_negative=may_be_negative)

    def _price_or(self, key: Key, given: Profile | None, default: Floats) -> Floats:
        return default if given is None else self._price(key, given)

    def _power(self, key: Key, given: Profile, *, may_be_negative: bool = True) -> Floats:
        return HOUSEHOLD_KW.checked(key, self._per_step(key, given, POWER_KW), may_be_negative=may_be_negative)

    def _variance(self, key: Key, sigma_kw: Profile) -> Floats:
        return self._power(key, sigma_kw, may_be_negative=False) ** 2


class HomesFile:
    """A file for `plan homes` that has been parsed. Its mistakes raise InputError, with the line and the key."""

    def __init__(self, path: Path) -> None:
        self._file = YamlFile(path)
        self.keys = self._file.parse(HomesKeys)

    def problems(self, day: Day | None = None) -> HomeProblems:
        """Return the homes' problems on this day, or else on the day that the file names."""
        with self._file.blaming():
            return HomeProblems(self.keys, day or self.keys.day())

    def warn(self, problems: HomeProblems, *, in_a_portfolio: bool = False) -> list[str]:
        """Log a warning for each way in which the day's bounds may surprise the file's author, and return them.

        A portfolio's days run from midnight to midnight, whatever the file's `start`.
        """
        keys = self.keys
        list_key = None if keys.lists_from == "midnight" else problems.first_list
        found: list[tuple[Key, str]] = []
        if list_key and (layout := self._surprising_list_layout(in_a_portfolio=in_a_portfolio)):
            found.append((list_key, layout))
        cut_windows = CutWindows(
            problems.day,
            keys.homes,
            problems.homes[: len(keys.homes)],
            can_move_the_day=not in_a_portfolio,
            has_lists_from_start=list_key is not None,
        )
        warnings = [self._file.message(key, problem) for key, problem in (*found, *cut_windows.warnings())]
        for warning in warnings:
            log.warning("%s", warning)
        return warnings

    def _surprising_list_layout(self, *, in_a_portfolio: bool) -> str | None:
        """Say how lists that count from the start are laid out, unless the file starts at midnight anyway."""
        keys = self.keys
        start = datetime.fromisoformat(keys.start)
        # A portfolio's file need not name a zone, so `keys.day()` might refuse it.
        if start.tzinfo and (zone := zone_among(keys.timezone, keys.import_price_per_kwh)):
            start = start.astimezone(zone)
        starts = f"{start:%H:%M}"
        if starts == "00:00":
            return None
        if in_a_portfolio:
            return (
                f"a portfolio's day starts at midnight, so the first value of each list is laid out at 00:00, and not "
                f"at this file's start of {starts}. Write the lists from midnight, and add `lists_from: midnight`"
            )
        if keys.lists_from == "start":
            return None
        return (
            f"each list is laid out from the start, so its first value holds from {starts}, while windows go by the "
            f"clock. If the lists begin at 00:00, add `lists_from: midnight`. If this is right, add `lists_from: start`"
        )
