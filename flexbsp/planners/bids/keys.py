"""The keys of a file for `plan bids`."""

from typing import Self

from pydantic import Field, PositiveFloat, model_validator

from bspcore.settings import SettingError, Settings
from flexbsp.inputs.profiles import Profile
from flexbsp.inputs.sources import RelativePath, SeriesFile, ZoneName
from flexbsp.planners.day import Start, StepMinutes

_HIGHEST_VOLTAGE_LIMIT_PU = 2
"""Anything above it was probably given in volts."""


class CustomerBatteryKeys(Settings):
    """A customer's battery, which the retailer may run. The `soc` keys are shares of its capacity."""

    capacity_kwh: float = Field(ge=0, le=1e6)
    max_kw: float = Field(ge=0, le=1e6)
    soc_start: float = Field(0.1, ge=0, le=1)
    soc_min: float = Field(0.1, ge=0, le=1)
    soc_max: float = Field(1.0, ge=0, le=1)
    efficiency: float = Field(1.0, ge=0.1, le=1)
    """In one direction."""

    @model_validator(mode="after")
    def _starts_within_its_range(self) -> Self:
        if not self.soc_min <= self.soc_start <= self.soc_max:
            raise SettingError(("soc_start",), f"{self.soc_start:g} is outside soc_min to soc_max. Put it between them")
        return self


class CustomerContractKeys(Settings):
    """One entry of `contracts`. Each load that it names is a customer, and has these terms to itself."""

    loads: tuple[str, ...] = Field(min_length=1)
    curtail_max_kw: Profile = 0.0
    curtail_max_kwh: float | None = Field(None, ge=0)
    """Over the day. None is no limit."""
    battery: CustomerBatteryKeys = Field(default_factory=lambda: CustomerBatteryKeys(capacity_kwh=0, max_kw=0))
    incentive_per_mwh: Profile | None = None
    """None is the incentive at the top of the file."""

    @model_validator(mode="after")
    def _has_a_power(self) -> Self:
        if self.curtail_max_kwh and "curtail_max_kw" not in self.model_fields_set:
            raise SettingError(("curtail_max_kwh",), "curtailing needs a power too. Add curtail_max_kw")
        return self


class BidKeys(Settings):
    """The whole file. Its price scenarios come from the two price bounds or from `price_history`, never both."""

    feeder: RelativePath
    """The master file of an OpenDSS model."""
    start: Start | None = None
    timezone: ZoneName | None = None
    step_minutes: StepMinutes = 60
    retail_per_mwh: Profile
    incentive_per_mwh: Profile = 0.0
    voltage_pu: tuple[float, float] = (0.95, 1.05)
    line_amps: dict[str, PositiveFloat] = Field(default_factory=dict)
    """Ratings by line name, in place of the model's."""
    load_shape: Profile = 1.0
    """Multiplies every load of the model."""
    price_min_per_mwh: Profile | None = None
    price_max_per_mwh: Profile | None = None
    price_scenarios_per_mwh: dict[str, Profile] = Field(default_factory=dict)
    """Further scenarios, by name."""
    price_history: SeriesFile | None = None
    history_days: int = Field(30, ge=1, le=3660)
    scenario_count: int = Field(2, ge=2, le=21)
    """How many scenarios are made from `price_history`."""
    cleared_price_per_mwh: Profile | None = None
    contracts: tuple[CustomerContractKeys, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _has_voltage_limits_per_unit(self) -> Self:
        low_pu, high_pu = self.voltage_pu
        if not 0 < low_pu < high_pu <= _HIGHEST_VOLTAGE_LIMIT_PU:
            raise SettingError(("voltage_pu",), "these are no limits per unit. Write them as [0.95, 1.05]")
        return self

    @model_validator(mode="after")
    def _has_one_source_of_prices(self) -> Self:
        has_history = self.price_history is not None
        for key in ("price_min_per_mwh", "price_max_per_mwh"):
            has_bound = getattr(self, key) is not None
            if has_bound == has_history:
                raise SettingError((key,), "give either both price bounds or price_history")
        if not has_history:
            for key in ("history_days", "scenario_count"):
                if key in self.model_fields_set:
                    raise SettingError((key,), "it goes with price_history. Remove it")
        return self
