"""`kind: ter`, thermoelectric fridges."""

from functools import partial

from flexbsp.kinds.base import Kind, Tuning
from flexbsp.world import World
from loads.fridges import FridgeFleet, FridgeFleetSettings
from sea.ter.controller import TerController, TerSettings


class Ter(TerSettings, FridgeFleetSettings, Kind):
    def describe(self, world: World) -> str:
        return f"{self.count:,} simulated fridges of about {self.mean_w:g} W"

    def make_controller(self, world: World) -> TerController:
        return TerController(self.keys_for(TerSettings))

    def make_fleet(self, world: World) -> FridgeFleet:
        return FridgeFleet(self, world.rng(self.name))

    def tune(self, world: World) -> Tuning:
        from sea.ter.identify import identify  # python-control takes seconds to import.

        model, design = identify(partial(self.fresh_trial, world), self.count)
        return Tuning({"gains": design.gains.model_dump(), "model": model.model_dump()}, [design.margins()])
