"""The keys of the files for `plan reserves`, `plan tariff` and `plan contracts`."""

from typing import Annotated

from pydantic import Field

from bspcore.settings import Settings
from dayahead.storage.building import Building
from dayahead.storage.reserves import ActivationAllowance
from flexbsp.inputs.profiles import Profile
from flexbsp.inputs.sources import SeriesFile, ZoneName
from flexbsp.planners.day import Start, Window


class HouseKeys(Settings):
    """A typical house with a heat store, and how many like it are modelled."""

    count: int = Field(20, ge=1, le=100_000)
    scale: float = Field(1.0, gt=0, le=1e6)
    """How many real houses each modelled one stands for."""
    max_kw: float = Field(9.0, gt=0, le=1000)
    """The heater's electric power."""
    store_kwh: float = Field(50.0, gt=0, le=10_000)
    """The heat that the store holds when full."""
    start_soc: float = Field(0.5, ge=0, le=1)
    cop: float = Field(1.0, gt=0, le=10)
    """The heat that one unit of electricity makes."""
    spread: float = Field(0.2, ge=0, le=0.9)
    """The share by which a house's heater, store and building parameters may each differ from these, either way."""
    demand_sigma_kw: float = Field(0.3, ge=0)
    """The standard deviation of the error in one hour's demand for heat."""
    building: Building = Building()


class StorageKeys(Settings):
    """The keys that all three planners share. A price is a forecast if it is a number or a list, and else history."""

    start: Start
    timezone: ZoneName | None = None
    seed: int = Field(1, ge=0)
    scenarios: int = Field(10, ge=1, le=1000)
    houses: HouseKeys = HouseKeys()
    indoor_c: Profile = 21.0
    outdoor_c: Profile = -5.0
    risk: float = Field(0.05, gt=0, le=0.5)
    """The chance that errors in the demand leave a store empty, or full, in any one hour."""
    spot_per_mwh: Profile
    spot_sigma_per_mwh: float = Field(6.0, ge=0, le=1e4)
    """The error of a forecast. With history it is not used."""
    history_days: int = Field(28, ge=10, le=3660)
    imbalance_per_mwh: float = Field(10.0, ge=0, le=1e5)


class ReserveKeys(StorageKeys):
    """A file for `plan reserves`."""

    reserve_per_mw_h: Profile
    reserve_sigma_per_mw_h: float = Field(8.0, ge=0, le=1e4)
    activation: ActivationAllowance = ActivationAllowance()
    weights: tuple[Annotated[float, Field(ge=0, le=1000)], ...] = (0, 0.25, 0.5, 1, 2, 4)
    """The weighted variant is solved once for each of these."""
    frequency: SeriesFile | None = None
    """A measured day, against which the plan is replayed."""


class RetailKeys(StorageKeys):
    """The keys that `plan tariff` and `plan contracts` share."""

    other_sigma_kw: float = Field(0.3, ge=0, le=1000)
    """The standard deviation of the error in the aggregator's other load, for each real house."""
    fresh_scenarios: int = Field(20, ge=1, le=10_000)
    """How many scenarios the plans are tried on that they were not made for."""


class TariffKeys(RetailKeys):
    """A file for `plan tariff`. A limit on the tariff that it leaves out is that of the expected spot price."""

    min_per_mwh: float | None = None
    max_per_mwh: float | None = None
    mean_per_mwh: float | None = None
    day_rate: Window = "07:00-22:00"
    """The dear hours of the time-of-use tariff that the result is compared with."""


class ContractComparisonKeys(RetailKeys):
    """A file for `plan contracts`."""

    margin_per_mwh: float = Field(5.0, ge=0, le=1e4)
    """What the retail price adds to the spot price."""
    rebate: float = Field(0.02, ge=0, le=1)
    """The share that `dlc_opt_2` takes off the flat rate, in place of compensation."""
