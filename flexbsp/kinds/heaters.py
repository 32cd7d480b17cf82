"""`kind: heaters`, thermostat-heated houses."""

from collections.abc import Callable

import numpy as np
from pydantic import Field

from bspcore.settings import SettingError
from bspcore.topics import AggregatorTopics
from flexbsp.inputs.context import RunContext
from flexbsp.inputs.profiles import Profile, profile_lookup
from flexbsp.inputs.quantities import TEMPERATURE_C
from flexbsp.kinds.base import OnOffKind
from loads.gateway import Gateway
from loads.heaters import HeaterFleet, HeaterFleetSettings
from loads.threshold_gateway import ThresholdGateway
from sea.heaters.controller import HeatersController, HeatersSettings

_COLDEST_C, _HOTTEST_C = -60, 50


class Heaters(HeatersSettings, HeaterFleetSettings, OnOffKind):
    """Electrically heated houses, switched on and off by command and by frequency thresholds."""

    outdoor_c: Profile = -5.0
    delay_s: float = Field(0.2, ge=0, le=60)
    """The time from the grid's frequency to acting on it."""

    def describe(self, context: RunContext) -> str:
        outdoor_c = self._outdoor_c_at(context)(context.start_s)
        if not _COLDEST_C <= outdoor_c <= _HOTTEST_C:
            raise SettingError(("outdoor_c",), f"{outdoor_c:g} is no outdoor temperature. Give degrees Celsius")
        how = "local thresholds" if self.dispatch == "local" else "central dispatch"
        return f"{self.count:,} simulated houses with {self.rated_kw:g} kW of heating at {outdoor_c:g} °C, on {how}"

    def make_controller(self, context: RunContext) -> HeatersController:
        return HeatersController(self.keys_for(HeatersSettings))

    def make_fleet(self, context: RunContext) -> HeaterFleet:
        return HeaterFleet(self, self._outdoor_c_at(context), context.start_s, context.rng(self.name))

    def make_gateway(self, name: str, topics: AggregatorTopics, context: RunContext) -> Gateway:
        return ThresholdGateway(name, topics, self.make_fleet(context))

    def frequency_meter(self) -> tuple[str, float]:
        if self.dispatch == "local":
            return f"{self.name}/loads", self.delay_s
        return self.name, self.delay_s

    def _outdoor_c_at(self, context: RunContext) -> Callable[[float], float]:
        lookup = profile_lookup(self.outdoor_c, context, "outdoor_c", TEMPERATURE_C)
        return lambda time_s: float(lookup(np.array([time_s]))[0])
