"""The keys of a file for `plan bids`."""

from typing import Self

from pydantic import Field, PositiveFloat, model_validator

from bspcore.settings import SettingError, Settings
from flexbsp.inputs.profiles import Profile
from flexbsp.inputs.sources import RelativePath, SeriesFile, ZoneName
from flexbsp.planners.day import Start, StepMinutes


class BatteryKeys(Settings):
    capacity_kwh: float = Field(ge=0, le=1e6)
    max_kw: float = Field(ge=0, le=1e6)
    soc_start: float = Field(0.1, ge=0, le=1)
    soc_min: float = Field(0.1, ge=0, le=1)
    soc_max: float = Field(1.0, ge=0, le=1)
    efficiency: float = Field(1.0, ge=0.1, le=1)

    @model_validator(mode="after")
    def _starts_within_its_range(self) -> Self:
        if not self.soc_min <= self.soc_start <= self.soc_max:
            raise SettingError(("soc_start",), f"{self.soc_start:g} is outside soc_min to soc_max. Put it between them")
        return self


class ContractKeys(Settings):
    loads: tuple[str, ...] = Field(min_length=1)
    curtail_max_kw: Profile = 0.0
    curtail_max_kwh: float | None = Field(None, ge=0)
    battery: BatteryKeys = Field(default_factory=lambda: BatteryKeys(capacity_kwh=0, max_kw=0))
    incentive_per_mwh: Profile | None = None

    @model_validator(mode="after")
    def _has_a_power(self) -> Self:
        if self.curtail_max_kwh and "curtail_max_kw" not in self.model_fields_set:
            raise SettingError(("curtail_max_kwh",), "curtailing needs a power too. Add curtail_max_kw")
        return self


class BidKeys(Settings):
    feeder: RelativePath
    start: Start | None = None
    timezone: ZoneName | None = None
    step_minutes: StepMinutes = 60
    retail_per_mwh: Profile
    incentive_per_mwh: Profile = 0.0
    voltage_pu: tuple[float, float] = (0.95, 1.05)
    line_amps: dict[str, PositiveFloat] = Field(default_factory=dict)
    load_shape: Profile = 1.0
    price_min_per_mwh: Profile | None = None
    price_max_per_mwh: Profile | None = None
    price_scenarios_per_mwh: dict[str, Profile] = Field(default_factory=dict)
    price_history: SeriesFile | None = None
    history_days: int = Field(30, ge=1, le=3660)
    scenario_count: int = Field(2, ge=2, le=21)
    cleared_price_per_mwh: Profile | None = None
    contracts: tuple[ContractKeys, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not 0 < self.voltage_pu[0] < self.voltage_pu[1] <= 2:
            raise SettingError(("voltage_pu",), "these are no limits per unit. Write them as [0.95, 1.05]")
        for key in ("price_min_per_mwh", "price_max_per_mwh"):
            if (getattr(self, key) is None) == (self.price_history is None):
                raise SettingError((key,), "give either both price bounds or price_history")
        if self.price_history is None and (unused := {"history_days", "scenario_count"} & self.model_fields_set):
            raise SettingError((min(unused),), "it goes with price_history. Remove it")
        return self
