"""The keys of a portfolio file."""

from collections.abc import Callable
from typing import Annotated, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from bspcore.address import DEFAULT_PORT, LOOPBACK, BrokerAddress, broker_option
from bspcore.bus import Network
from bspcore.limits import AGGREGATORS
from bspcore.services import SERVICES, check_request
from bspcore.settings import SettingError, Settings, require_distinct, suggestion
from bspcore.times import from_iso
from bspcore.topics import NAME_PATTERN
from coordinator.settings import Contract, CoordinatorSettings
from flexbsp.feeds.reserve_bidder import DailyReserves
from flexbsp.inputs.sources import RelativePath, ReplayedFile, SignalFile, ZoneName
from flexbsp.kinds import read_entry
from flexbsp.kinds.base import FleetKind
from loads.grid import GridSettings

_YEAR_MIN = 366 * 1440


class ActivationKeys(Settings):
    """One entry under `activations`. Its minutes count from the start of the run."""

    id: str = Field(min_length=1, max_length=128)
    service: str
    start_min: float = Field(ge=0, le=_YEAR_MIN)
    end_min: float = Field(le=_YEAR_MIN)
    delta_kw: float | None = Field(None, ge=-1e9, le=1e9)
    capacity_kw: float | None = Field(None, le=1e9)
    signal: SignalFile | None = None
    notice_min: float = Field(0.0, ge=0)
    """How long before its start the coordinator hears of it."""

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.service not in SERVICES:
            raise SettingError(
                ("service",), f"{self.service!r:.60} is unknown. {suggestion(self.service, list(SERVICES))}"
            )
        follows_setpoint = check_request(self.service, self.delta_kw, self.capacity_kw).follows_setpoint
        if round(60 * self.end_min) <= round(60 * self.start_min):
            raise SettingError(
                ("end_min",), f"{self.end_min:g} is not a second past start_min. Make it more than {self.start_min:g}"
            )
        if self.signal and not (follows_setpoint and self.capacity_kw):
            raise SettingError(("signal",), "only afrr with capacity_kw follows a signal. Remove it")
        return self


class StudySettings(Settings):
    """The `study` key: how many runs `flexbsp study` makes, and over which networks it dispatches centrally."""

    runs: int = Field(200, ge=1, le=100_000)
    latencies_s: tuple[Annotated[float, Field(ge=0, le=8)], ...] = Field((0.1, 1.0, 5.0), min_length=1)
    losses: tuple[Annotated[float, Field(ge=0, lt=1)], ...] = Field((0.0, 0.1), min_length=1)


def _checked_by(parse: Callable[[str], object]) -> AfterValidator:
    """Return a validator that keeps a text as it is, if `parse` accepts it."""

    def check(text: str) -> str:
        parse(text)
        return text

    return AfterValidator(check)


class PortfolioConfig(Settings):
    """The keys at the top of a portfolio file. No data file has been read yet."""

    site: str = Field("main", pattern=NAME_PATTERN)
    timezone: ZoneName = "UTC"
    broker: Annotated[str, _checked_by(BrokerAddress.parse)] | None = None
    embedded_broker_port: int | None = Field(None, ge=0, le=65_535)
    secrets: RelativePath | None = None
    start: Annotated[str, _checked_by(from_iso)] | None = None
    duration_min: float | None = Field(None, ge=1, le=_YEAR_MIN)
    seed: int = Field(1, ge=0)
    network: Network = Network()
    frequency: ReplayedFile | None = None
    grid: GridSettings | None = None
    study: StudySettings = StudySettings()
    coordinator: CoordinatorSettings = CoordinatorSettings()
    aggregators: list[Annotated[FleetKind, PlainValidator(read_entry)]] = Field(min_length=1, max_length=AGGREGATORS)
    contracts: dict[str, Contract] = Field(default_factory=dict)
    reserves: DailyReserves | None = None
    activations: tuple[ActivationKeys, ...] = ()

    def broker_address(self, option: str | None) -> BrokerAddress:
        """Return where a client finds this portfolio's daemon. `option` is the value of --broker."""
        if url := option or self.broker:
            return broker_option(url)
        return BrokerAddress(LOOPBACK, self.embedded_broker_port or DEFAULT_PORT)

    @model_validator(mode="after")
    def _has_one_frequency(self) -> Self:
        if self.grid and self.frequency:
            raise SettingError(("grid",), "the grid model makes its own frequency. Remove `grid` or `frequency`")
        return self

    @model_validator(mode="after")
    def _contracts_name_services(self) -> Self:
        for service in self.contracts.keys() - SERVICES.keys():
            raise SettingError(("contracts", service), f"no service is named so. {suggestion(service, list(SERVICES))}")
        return self

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        require_distinct("aggregators", "name", (kind.name for kind in self.aggregators))
        require_distinct("activations", "id", (activation.id for activation in self.activations))
        seen: set[object] = set()
        for index, kind in enumerate(self.aggregators):
            for plug in kind.plugs():
                if seen & {plug.name, plug.address}:
                    raise SettingError(
                        ("aggregators", index), f"{plug.name} is in another aggregator too. Keep it in one"
                    )
                seen |= {plug.name, plug.address}
        return self
