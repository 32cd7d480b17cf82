"""The keys that describe one home and its devices, with the checks that need no knowledge of the day."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from bspcore.settings import SettingError, Settings, suggestion
from flexbsp.inputs.profiles import Profile
from flexbsp.planners.day import TimeOfDay, Window

_LARGEST_KW_OR_KWH = 500
"""A rating or a capacity above this was probably given in W or Wh."""
_SMALLEST_PERCENTAGE = 2
"""A share of this or more was probably meant as a percentage."""


def _not_a_thousand_times_too_large(unit: str) -> AfterValidator:
    def check(value: float) -> float:
        if value > _LARGEST_KW_OR_KWH:
            raise ValueError(f"{value:g} k{unit} in one home looks like {unit}. Write {value / 1000:g}")
        return value

    return AfterValidator(check)


def _not_in_percent(value: float) -> float:
    if value >= _SMALLEST_PERCENTAGE:
        raise ValueError(f"{value:g} is no share from 0 to 1. Write {value / 100:g} for {value:g} %")
    if value > 1:
        raise ValueError(f"{value:g} is no share from 0 to 1. Make it 1 or less")
    return value


def _as_list(given: Any) -> Any:
    return [given] if isinstance(given, str) else given


Kw = Annotated[float, Field(ge=0), _not_a_thousand_times_too_large("W")]
Kwh = Annotated[float, Field(ge=0), _not_a_thousand_times_too_large("Wh")]
Share = Annotated[float, Field(ge=0), AfterValidator(_not_in_percent)]
Efficiency = Annotated[float, Field(gt=0), AfterValidator(_not_in_percent)]
Celsius = Annotated[float, Field(ge=-60, le=150)]
Windows = Annotated[tuple[Window, ...], BeforeValidator(_as_list)]

_ALWAYS = ("00:00-24:00",)


class NamedKeys(Settings):
    """The base of a home's keys and of each device's."""

    name: str = Field(min_length=1, max_length=128)


class PhaseKeys(Settings):
    """A part of an appliance's run that cannot be interrupted."""

    energy_kwh: Kwh
    steps: int = Field(ge=1, le=1500)
    min_kw: Kw = 0.0
    max_kw: Kw | None = None
    """If this is left out, the phase runs at a steady power."""
    max_delay_steps: int = Field(0, ge=0)
    """The longest wait between the phase before and this one."""


class ApplianceKeys(NamedKeys):
    allowed: Windows = _ALWAYS
    phases: tuple[PhaseKeys, ...] = Field(min_length=1)


class VehicleKeys(NamedKeys):
    capacity_kwh: Kwh
    soc_increase: Share
    """The share of its capacity that the car must gain in the day."""
    max_kw: Kw
    min_kw: Kw = 0.0
    """In each step the car draws either nothing or at least this."""
    efficiency: Efficiency = 0.9
    allowed: Windows = _ALWAYS
    departure: TimeOfDay | None = None
    """When the car leaves with its charge. Without it, all allowed steps of the day count, as in the paper."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min_kw > self.max_kw:
            raise SettingError(("min_kw",), f"{self.min_kw:g} is above max_kw. Make it {self.max_kw:g} or less")
        return self


class BatteryKeys(NamedKeys):
    capacity_kwh: Annotated[Kwh, Field(gt=0)]
    max_charge_kw: Kw
    max_discharge_kw: Kw
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    soc_min: Share = 0.1
    soc_max: Share = 0.9
    soc_start: Share = 0.5
    soc_end: Share | None = None
    """The least that a day without activations must leave in it."""
    max_charge_cycles: float = Field(1.0, ge=0)
    max_discharge_cycles: float = Field(1.0, ge=0)

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.soc_min > self.soc_max:
            raise SettingError(("soc_min",), f"{self.soc_min:g} is above soc_max. Swap them")
        return self


class ThermalLoadKeys(NamedKeys):
    """A heater or a cooler, and the thermal resistance and capacitance of what it heats or cools."""

    mode: Literal["heat", "cool"]
    resistance_c_per_kw: float = Field(ge=1e-3, le=1e5)
    capacitance_kwh_per_c: float = Field(ge=1e-4, le=1000)
    efficiency: Profile = 1.0
    """The heat moved for each unit of electricity, so a heat pump's is above 1, and changes with the weather."""
    max_kw: Kw
    start_c: Celsius
    min_c: Profile
    max_c: Profile
    allowed: Windows = _ALWAYS
    inside: str | None = None
    """The thermal load in whose room it stands. If this is left out, it faces the outdoor temperature."""


class PowerForecastKeys(Settings):
    """A power that cannot be controlled: its forecast, and the standard deviation of the forecast's error."""

    forecast_kw: Profile = 0.0
    sigma_kw: Profile = 0.0


class GeneratorKeys(NamedKeys, PowerForecastKeys):
    """A generator, such as PV. Its output counts as positive."""


class ScheduledLoadKeys(NamedKeys):
    """A load that follows its owner's timetable, and so has no forecast error."""

    power_kw: Profile


class HomeKeys(NamedKeys):
    max_import_kw: Kw
    max_export_kw: Kw = 0.0
    curtail_when_it_pays: bool = False
    """Whether generation may be curtailed to lower the cost, and not only where the home has no plan otherwise."""
    import_price_per_kwh: Profile | None = None
    """A home that leaves out either price has that of the whole file."""
    export_price_per_kwh: Profile | None = None
    base_load: PowerForecastKeys = PowerForecastKeys()
    scheduled_loads: tuple[ScheduledLoadKeys, ...] = ()
    generators: tuple[GeneratorKeys, ...] = ()
    appliances: tuple[ApplianceKeys, ...] = ()
    vehicles: tuple[VehicleKeys, ...] = ()
    batteries: tuple[BatteryKeys, ...] = ()
    thermal_loads: tuple[ThermalLoadKeys, ...] = ()

    @model_validator(mode="after")
    def _devices_are_distinct(self) -> Self:
        names: set[str] = set()
        for section in ("scheduled_loads", "generators", "appliances", "vehicles", "batteries", "thermal_loads"):
            for index, device in enumerate(getattr(self, section)):
                if device.name in names:
                    raise SettingError(
                        (section, index, "name"), f"{device.name!r} is used twice. Give each its own name"
                    )
                names.add(device.name)
        self.depths()  # It raises if an `inside` is wrong.
        return self

    def depths(self) -> list[int]:
        """Return how many rooms each thermal load stands within: 0 for a room's own heater, 1 for a fridge in it."""
        rooms = {load.name: load.inside for load in self.thermal_loads}
        depths = []
        for index, load in enumerate(self.thermal_loads):
            key = ("thermal_loads", index, "inside")
            room = load.inside
            depth = 0
            while room is not None:
                if room not in rooms:
                    raise SettingError(
                        key, f"{room!r} is no thermal load of this home. {suggestion(room, list(rooms))}"
                    )
                depth += 1
                if depth > len(rooms):
                    raise SettingError(key, "these loads stand inside each other. Leave the outermost without `inside`")
                room = rooms[room]
            depths.append(depth)
        return depths
