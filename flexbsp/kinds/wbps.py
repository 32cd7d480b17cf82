"""`kind: wbps`, water booster pumps."""

from functools import partial

from flexbsp.kinds.base import OnOffKind, Tuning
from flexbsp.world import World
from loads.pumps import PumpFleet, PumpFleetSettings
from sea.controller import Controller
from sea.wbps.controller import PumpController, WbpsSettings


class Wbps(WbpsSettings, PumpFleetSettings, OnOffKind):
    def describe(self, world: World) -> str:
        how = "chosen by tank pressure" if self.pressure_choice else "on the three-minute PI alone"
        return f"{self.count:,} simulated pumps that supply about {self.demand_lpm:g} L/min each, {how}"

    def make_controller(self, world: World) -> Controller:
        return PumpController(self.keys_for(WbpsSettings))

    def make_fleet(self, world: World) -> PumpFleet:
        return PumpFleet(self, world.rng(self.name))

    def tune(self, world: World) -> Tuning:
        from sea.wbps.identify import identify  # python-control takes seconds to import.

        designs = identify(partial(self.fresh_trial, world), self.count, pressure_choice=self.pressure_choice)
        rows = [{"pressure_bar": bar, **design.gains.model_dump()} for bar, design in designs.items()]
        return Tuning({"gains": rows}, [design.margins() for design in designs.values()])
