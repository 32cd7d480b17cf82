"""The key `building_kw`: the load that shares a charging site's limit, as a profile or as a meter on the broker."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo

from bspcore.settings import Settings
from bspcore.topics import AggregatorTopics, Topic, raw
from flexbsp.inputs.context import RunContext
from flexbsp.inputs.profiles import Profile, profile_lookup, profile_peak, read_profile
from flexbsp.inputs.quantities import POWER_KW
from hil.plugs.mqtt import TopicName
from loads.connection import GivenLoad, MeteredLoad

_BUILDING_KW = POWER_KW.named("building|load|power|kw")
_KW_PER_UNIT = {"kW": 1.0, "W": 1e-3}


class BuildingMeter(Settings):
    """The keys of a meter that publishes the building's load, without the chargers'."""

    max_kw: float = Field(gt=0)
    """The building's peak, which stands in for a measurement that is missing."""
    topic: TopicName | None = None
    field: str = Field("power_kw", min_length=1)
    unit: Literal["kW", "W"] = "kW"
    timeout_s: float = Field(30.0, ge=2, le=3600)

    def topic_among(self, topics: AggregatorTopics) -> Topic[bytes]:
        """Return the topic that it publishes on: its own, or else the one for it among its aggregator's."""
        return raw(self.topic) if self.topic else topics.building

    def make_load(self, topics: AggregatorTopics) -> MeteredLoad:
        return MeteredLoad(
            self.topic_among(topics),
            self.max_kw,
            timeout_s=self.timeout_s,
            field=self.field,
            kw_per_unit=_KW_PER_UNIT[self.unit],
        )


def _read_building(given: Any, info: ValidationInfo) -> Any:
    """Tell a meter from a profile first, so that an error is about the form that was meant."""
    is_a_meter = isinstance(given, dict) and "file" not in given
    if is_a_meter or isinstance(given, BuildingMeter):
        return BuildingMeter.model_validate(given)
    return read_profile(given, info)


BuildingKey = Annotated[Profile | BuildingMeter, PlainValidator(_read_building)]


def given_load(profile: Profile, context: RunContext) -> GivenLoad:
    """Return the building's load by a profile, which need not cover a simulation's lead-in."""
    start_s = context.start_s + context.lead_in_s
    lookup = profile_lookup(profile, replace(context, start_s=start_s), "building_kw", _BUILDING_KW)

    def kw_at(time_s: float) -> float:
        return float(lookup(np.array([max(time_s, start_s) if context.lead_in_s else time_s]))[0])

    return GivenLoad(kw_at, profile_peak(profile, context, _BUILDING_KW))
