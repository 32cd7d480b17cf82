"""A third party's `Loads` as a fleet behind a gateway."""

import math

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.messages import Columns
from bspcore.topics import AggregatorTopics
from flexbsp.kinds import public
from flexbsp.kinds.custom.columns import as_columns, require
from loads.field.traits import DeviceTraits
from loads.gateway import Gateway


class CustomFleet:
    """Steps a third party's loads, and keeps their last readings with the time of each.

    Their `step` takes a command for every load, or for none, but under field conditions some obey and some do not. So a
    twin of the loads is then left alone, and gives the readings of those that have no command in force.
    """

    def __init__(self, loads: public.Loads, twin: public.Loads | None, start_s: float) -> None:
        self.loads = loads
        self.command_columns = loads.commands
        self.measured_s: Floats | None = None
        """When each load was read, once they have said that or have had nothing new."""
        self._twin = twin
        self._readings: Columns = {}
        self._own_readings: Columns = {}
        self._twin_readings: Columns = {}
        self._read_s = start_s - 1
        self.decide(None, self._read_s)
        self.count = len(self._readings.get("power_kw", ()))
        source = f"{type(loads).__name__}.step"
        required = ("power_kw", loads.time_column) if loads.time_column else ("power_kw",)
        require(self._readings, required, self.count, source)
        self.traits: DeviceTraits | None = None
        if loads.simulated and isinstance(loads.commands, tuple | list):
            thermometers = tuple(name for name in self._readings if name.endswith("_c"))
            self.traits = DeviceTraits(dict.fromkeys(loads.commands, math.nan), thermometers)

    def advance(self, now_s: float) -> None:
        pass

    def decide(self, command: Columns | None, now_s: float) -> None:
        is_alone = None
        if self._twin:
            self._twin_readings = as_columns(self._twin.step(None, now_s) or self._twin_readings)
            command, is_alone = _for_every_load(command)
        news = self.loads.step(None if command is None else as_columns(command), now_s)
        if news is not None:
            self._own_readings, self._read_s = as_columns(news), now_s
        self._readings = self._own_readings
        if is_alone is not None:
            self._readings = {
                name: np.where(is_alone, self._twin_readings[name], values) if len(values) == self.count else values
                for name, values in self._own_readings.items()
            }
        if self.loads.time_column in self._readings:
            self.measured_s = self._readings[self.loads.time_column]
        elif self._readings and (news is None or self.measured_s is not None):
            self.measured_s = np.full(len(self._readings["power_kw"]), self._read_s)

    def readings(self) -> Columns:
        return self._readings

    def slow_readings(self) -> Columns:
        return {}

    @property
    def power_kw(self) -> float:
        return float(self._readings["power_kw"].sum())

    @property
    def violations(self) -> int:
        return int(self.loads.violations)

    def figures(self) -> dict[str, float]:
        return {}


def _for_every_load(command: Columns | None) -> tuple[Columns | None, Bools | None]:
    """Give the loads that have no command the median of the others'. Return that, and which they are."""
    if not command:
        return None, None
    is_alone = np.isnan(next(iter(command.values())))
    if is_alone.all():
        return None, None
    filled = {name: np.where(is_alone, np.median(values[~is_alone]), values) for name, values in command.items()}
    return filled, is_alone


class CustomGateway(Gateway):
    """A gateway that adds the ages which the loads themselves give to their readings."""

    fleet: CustomFleet

    def __init__(self, name: str, topics: AggregatorTopics, fleet: CustomFleet) -> None:
        super().__init__(name, topics, fleet)
        self.simulated = fleet.loads.simulated

    def _read(self, now_s: float, *, with_slow: bool) -> tuple[Columns, Floats | None]:
        columns, link_age_s = super()._read(now_s, with_slow=with_slow)
        if self.fleet.measured_s is None:
            return columns, link_age_s
        age_s = np.floor(now_s - self.fleet.measured_s).clip(0).astype(np.float32)
        return columns, age_s if link_age_s is None else np.maximum(age_s, link_age_s)
