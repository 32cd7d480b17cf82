"""`kind: ter`, thermoelectric fridges."""

from functools import partial

from flexbsp.inputs.context import RunContext
from flexbsp.kinds.base import DesignedGains, FleetKind
from loads.fridges import FridgeFleet, FridgeFleetSettings
from sea.ter.controller import TerController, TerSettings


class Ter(TerSettings, FridgeFleetSettings, FleetKind):
    """Thermoelectric refrigerators, steered through their set-points."""

    def describe(self, context: RunContext) -> str:
        return f"{self.count:,} simulated fridges of about {self.mean_w:g} W"

    def make_controller(self, context: RunContext) -> TerController:
        return TerController(self.keys_for(TerSettings))

    def make_fleet(self, context: RunContext) -> FridgeFleet:
        return FridgeFleet(self, context.rng(self.name))

    def tune(self, context: RunContext) -> DesignedGains:
        from sea.ter.identify import identify  # python-control takes seconds to import.

        model, design = identify(partial(self.fresh_trial, context), self.count)
        return DesignedGains({"gains": design.gains.model_dump(), "model": model.model_dump()}, [design.margins()])
