"""`kind: plugs`, real plugs and relays."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from bspcore.topics import AggregatorTopics
from flexbsp.inputs.context import RunContext
from flexbsp.kinds.base import FleetKind, check_plugs
from hil.agent import Agent
from hil.bank import PlugBank
from hil.devices import Plug
from loads.gateway import Gateway
from sea.droop.response import DroopSettings
from sea.plugs import PlugsController


class Plugs(DroopSettings, FleetKind):
    """An aggregator whose loads are real plugs and relays, which a simulation replaces with emulators."""

    has_simulated_fleet = False

    devices: tuple[Plug, ...] = Field(min_length=1)
    dispatch: Literal["local"] = "local"
    """The agent always applies the frequency thresholds itself, so `central` is refused."""

    @model_validator(mode="after")
    def _devices_are_distinct(self) -> Self:
        check_plugs("devices", self.devices)
        self.refuse_field("plugs")
        return self

    def plugs(self) -> Sequence[Plug]:
        return self.devices

    def describe(self, context: RunContext) -> str:
        text = f"{len(self.devices):,} plugs and relays"
        return f"{text}, emulated in a simulation" if context.emulates else text

    def make_controller(self, context: RunContext) -> PlugsController:
        return PlugsController(self.keys_for(DroopSettings), max(plug.scale for plug in self.devices))

    def make_fleet(self, context: RunContext) -> PlugBank:
        return self.make_bank(context)

    def make_gateway(self, name: str, topics: AggregatorTopics, context: RunContext) -> Gateway:
        return Agent(name, topics, self.make_fleet(context), simulated=context.emulates)

    def frequency_meter(self) -> tuple[str, float]:
        return f"{self.name}/loads", 0.0
