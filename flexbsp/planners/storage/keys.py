"""The keys of the files for `plan reserves`, `plan tariff` and `plan contracts`."""

from typing import Annotated

from pydantic import Field

from bspcore.settings import Settings
from dayahead.storage.building import Building
from dayahead.storage.reserves import Activation
from flexbsp.inputs.profiles import Profile
from flexbsp.inputs.sources import SeriesFile, ZoneName
from flexbsp.planners.day import Start, Window


class HouseKeys(Settings):
    count: int = Field(20, ge=1, le=100_000)
    scale: float = Field(1.0, gt=0, le=1e6)
    max_kw: float = Field(9.0, gt=0, le=1000)
    store_kwh: float = Field(50.0, gt=0, le=10_000)
    start_soc: float = Field(0.5, ge=0, le=1)
    cop: float = Field(1.0, gt=0, le=10)
    spread: float = Field(0.2, ge=0, le=0.9)
    demand_sigma_kw: float = Field(0.3, ge=0)
    building: Building = Building()


class StorageKeys(Settings):
    start: Start
    timezone: ZoneName | None = None
    seed: int = Field(1, ge=0)
    scenarios: int = Field(10, ge=1, le=1000)
    houses: HouseKeys = HouseKeys()
    indoor_c: Profile = 21.0
    outdoor_c: Profile = -5.0
    risk: float = Field(0.05, gt=0, le=0.5)
    spot_per_mwh: Profile
    spot_sigma_per_mwh: float = Field(6.0, ge=0, le=1e4)
    history_days: int = Field(28, ge=10, le=3660)
    imbalance_per_mwh: float = Field(10.0, ge=0, le=1e5)


class ReserveKeys(StorageKeys):
    reserve_per_mw_h: Profile
    reserve_sigma_per_mw_h: float = Field(8.0, ge=0, le=1e4)
    activation: Activation = Activation()
    weights: tuple[Annotated[float, Field(ge=0, le=1000)], ...] = (0, 0.25, 0.5, 1, 2, 4)
    frequency: SeriesFile | None = None


class RetailKeys(StorageKeys):
    other_sigma_kw: float = Field(0.3, ge=0, le=1000)
    fresh_scenarios: int = Field(20, ge=1, le=10_000)


class TariffKeys(RetailKeys):
    min_per_mwh: float | None = None
    max_per_mwh: float | None = None
    mean_per_mwh: float | None = None
    day_rate: Window = "07:00-22:00"


class ContractsKeys(RetailKeys):
    margin_per_mwh: float = Field(5.0, ge=0, le=1e4)
    rebate: float = Field(0.02, ge=0, le=1)
