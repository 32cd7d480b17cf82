"""What the application needs from a kind of load."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from bspcore.messages import Columns
from bspcore.settings import Settings
from bspcore.topics import NAME_PATTERN, AggregatorTopics
from flexbsp.world import World
from loads.gateway import Fleet, Gateway
from sea.controller import Controller

if TYPE_CHECKING:
    from sea.design import Margins

_TAKEN_NAMES = ("coordinator", "operator", "meter", "grid", "baseline", "target", "power")


@dataclass(frozen=True)
class Tuning:
    keys: dict[str, Any]
    """To put in the aggregator's configuration."""
    margins: "list[Margins]"


class Kind(Settings):
    """One entry under `aggregators`. Its methods may raise SettingError about its own keys."""

    name: str = Field(pattern=NAME_PATTERN)
    kind: str
    control: bool = True

    @field_validator("name")
    @classmethod
    def _is_free(cls, name: str) -> str:
        if name in _TAKEN_NAMES:
            raise ValueError(f"{name} names a part or a column of flexbsp's own. Choose another name")
        return name

    @abstractmethod
    def describe(self, world: World) -> str:
        """Say what was understood, having read and checked any files."""

    @abstractmethod
    def make_controller(self, world: World) -> Controller: ...

    @abstractmethod
    def make_fleet(self, world: World) -> Fleet: ...

    def make_gateway(self, name: str, topics: AggregatorTopics, world: World) -> Gateway:
        return Gateway(name, topics, self.make_fleet(world))

    def frequency_meter(self) -> tuple[str, float] | None:
        """Return the name of its part that measures the frequency, if one does, and that meter's delay."""
        return None

    def first_time_s(self, zone: ZoneInfo) -> float | None:
        """Return when its recorded data begins, if it has any."""
        return None

    def tune(self, world: World) -> Tuning | None:
        """Design its controller from step tests on its fleet, if it has gains."""
        return None

    def fresh_trial(self, world: World) -> Callable[[Columns], Columns]:
        fleet = self.make_fleet(world)

        def trial(command: Columns) -> Columns:
            fleet.advance(world.start_s)
            fleet.decide(command, world.start_s)
            return fleet.readings() | fleet.slow_readings()

        return trial
