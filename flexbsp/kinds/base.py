"""What the application needs from a kind of load."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar
from zoneinfo import ZoneInfo

from pydantic import model_validator

from bspcore.messages import Columns
from bspcore.settings import SettingError, Settings, require_distinct
from bspcore.topics import AggregatorTopics, Topic
from flexbsp.inputs.context import RunContext
from flexbsp.inputs.profiles import profile_lookup
from flexbsp.inputs.quantities import POWER_KW
from flexbsp.kinds.keys import AggregatorKeys
from hil.bank import PlugBank
from hil.devices import Ocpp, Plug
from hil.memory import Memory
from loads.field.conditions import IDEAL, FieldKey
from loads.field.link import FieldLink
from loads.gateway import Fleet, Gateway
from sea.controller import FleetController
from sea.planned import Planned

if TYPE_CHECKING:
    from sea.design import Margins

S = TypeVar("S", bound=Settings)


@dataclass(frozen=True)
class DesignedGains:
    """The result of `flexbsp tune` for one aggregator."""

    keys: dict[str, Any]
    """The keys to put in the aggregator's configuration."""
    margins: "list[Margins]"


class FleetKind(AggregatorKeys):
    """One entry under `aggregators`: its keys, and how to build its parts from them.

    A subclass gives `describe`, `make_controller` and `make_fleet`, and overrides the rest as it needs. Any method may
    raise SettingError about the entry's own keys.
    """

    has_simulated_fleet: ClassVar[bool] = True
    """False if a simulation emulates its real devices instead, so that it has no field conditions."""

    field: FieldKey = IDEAL

    @abstractmethod
    def describe(self, context: RunContext) -> str:
        """Say what was understood, having read and checked any files."""

    @abstractmethod
    def make_controller(self, context: RunContext) -> FleetController: ...

    @abstractmethod
    def make_fleet(self, context: RunContext) -> Fleet: ...

    def keys_for(self, settings: type[S]) -> S:
        """Return just these of its keys. A controller is given no others, so it cannot read the simulated fleet's."""
        return settings.model_validate({key: getattr(self, key) for key in settings.model_fields})

    def make_link(self, fleet: Fleet, context: RunContext) -> FieldLink | None:
        """Return the field conditions between a gateway and this fleet, unless its devices are real."""
        if fleet.traits is None:
            return None
        return FieldLink(self.field, fleet.traits, fleet.count, context.rng(f"{self.name}/field"))

    def refuse_field(self, what: str) -> None:
        """Raise SettingError if `field` is given, for a kind whose devices are real."""
        if "field" in self.model_fields_set:
            raise SettingError(("field",), f"it shapes simulated devices, and {what} are real. Remove it")

    def planned_kw(self, context: RunContext) -> Planned | None:
        """Return the baseline that it was given, if any, to keep to in place of its own."""
        if self.baseline_kw is None:
            return None
        return profile_lookup(self.baseline_kw, context, "baseline_kw", POWER_KW.named("baseline"))

    def make_gateway(self, name: str, topics: AggregatorTopics, context: RunContext) -> Gateway:
        return Gateway(name, topics, self.make_fleet(context))

    def plugs(self) -> Sequence[Plug]:
        """Return its real plugs, or those that stand in for its units."""
        return ()

    def real_chargers(self) -> tuple[Ocpp, float] | None:
        """Return its OCPP chargers, if it has any, and the power of each in kW."""
        return None

    def meter_topic(self, topics: AggregatorTopics) -> Topic[bytes] | None:
        """Return the topic on which a meter tells its gateway the building's load, if one does."""
        return None

    def describe_devices(self) -> list[str]:
        """Return a line about each real device."""
        return [plug.describe() for plug in self.plugs()]

    def make_bank(self, context: RunContext) -> PlugBank:
        """Return the drivers of its plugs. Real ones note in the state folder which we have switched off."""
        memory = Memory(context.state_file(f"{self.name}.plugs.json"))
        return PlugBank(self.plugs(), memory, mock_pins=context.emulates)

    def with_dwell_s(self, longest_s: float) -> Self:
        """Return a copy whose plugs wait no longer than this between switchings."""

        def hurried(plug: Plug) -> Plug:
            return plug.model_copy(
                update={key: min(getattr(plug, key), longest_s) for key in ("min_on_s", "min_off_s")}
            )

        keys = {"devices", "stand_ins"} & type(self).model_fields.keys()
        return self.model_copy(update={key: tuple(map(hurried, self.plugs())) for key in keys})

    def frequency_meter(self) -> tuple[str, float] | None:
        """Return the name of its part that measures the frequency, if one does, and that meter's delay."""
        return None

    def first_time_s(self, zone: ZoneInfo) -> float | None:
        """Return when its recorded data begins, if it has any."""
        return None

    def own_start_s(self, zone: ZoneInfo, duration_s: float) -> float | None:
        """Return when a simulation of this length should begin so as to meet its recorded data, if it has any."""
        return self.first_time_s(zone)

    def tune(self, context: RunContext) -> DesignedGains | None:
        """Design its controller from step tests on its fleet, if it has gains."""
        return None

    def fresh_trial(self, context: RunContext) -> Callable[[Columns], Columns]:
        """Return a step test on a new fleet: a function that applies a command for a second and gives the readings."""
        fleet = self.make_fleet(context)

        def trial(command: Columns) -> Columns:
            fleet.advance(context.start_s)
            fleet.decide(command, context.start_s)
            return fleet.readings() | fleet.slow_readings()

        return trial


class OnOffKind(FleetKind):
    """A simulated fleet of on/off units, the first of which real plugs may stand in for."""

    count: int
    stand_ins: tuple[Plug, ...] = ()

    @model_validator(mode="after")
    def _has_a_unit_for_each(self) -> Self:
        check_plugs("stand_ins", self.stand_ins)
        if len(self.stand_ins) > self.count:
            raise SettingError(("stand_ins",), "there are more of them than units. Raise `count`")
        return self

    def plugs(self) -> Sequence[Plug]:
        return self.stand_ins


def check_plugs(section: str, plugs: Sequence[Plug]) -> None:
    """Raise SettingError if two plugs share a name or an address."""
    require_distinct(section, "name", (plug.name for plug in plugs))
    require_distinct(section, "topic", (plug.address for plug in plugs))
