"""`kind: wbps`, water booster pumps."""

from functools import partial

from flexbsp.inputs.context import RunContext
from flexbsp.kinds.base import DesignedGains, OnOffKind
from loads.pumps import PumpFleet, PumpFleetSettings
from sea.controller import FleetController
from sea.wbps.controller import PumpController, WbpsSettings


class Wbps(WbpsSettings, PumpFleetSettings, OnOffKind):
    """Water booster pressure systems: pumps that fill pressure tanks, switched on and off."""

    def describe(self, context: RunContext) -> str:
        how = "chosen by tank pressure" if self.pressure_choice else "on the three-minute PI alone"
        return f"{self.count:,} simulated pumps that supply about {self.demand_lpm:g} L/min each, {how}"

    def make_controller(self, context: RunContext) -> FleetController:
        return PumpController(self.keys_for(WbpsSettings))

    def make_fleet(self, context: RunContext) -> PumpFleet:
        return PumpFleet(self, context.rng(self.name))

    def tune(self, context: RunContext) -> DesignedGains:
        from sea.wbps.identify import identify  # python-control takes seconds to import.

        designs = identify(partial(self.fresh_trial, context), self.count, pressure_choice=self.pressure_choice)
        rows = [{"pressure_bar": bar, **design.gains.model_dump()} for bar, design in designs.items()]
        return DesignedGains({"gains": rows}, [design.margins() for design in designs.values()])
