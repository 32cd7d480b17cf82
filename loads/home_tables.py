"""A street's plans for one day as arrays, with a row for each step."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats
from bspcore.times import INTERVAL_S
from dayahead.homes.plan import Schedule
from dayahead.homes.problem import Home


@dataclass(frozen=True)
class DayTables:
    """Columns are homes, or flexible devices: every battery, then every thermal load."""

    start_s: float
    planned_kw: Floats
    increase_kw: Floats
    decrease_kw: Floats
    sigma_kw: Floats
    device_kw: Floats
    """By side: the planned (0), highest (1) and lowest (-1) power."""
    outdoor_c: Floats
    sigma_c: Floats
    min_c: Floats
    max_c: Floats

    @classmethod
    def of(cls, start_s: float, homes: Sequence[Home], schedules: Sequence[Schedule]) -> "DayTables":
        def table(columns: Iterable[Floats]) -> Floats:
            return np.array(list(columns), float).reshape(-1, homes[0].steps).T.copy()

        pairs = list(zip(homes, schedules, strict=True))
        devices = [schedule.devices[battery.name] for home, schedule in pairs for battery in home.batteries]
        devices += [schedule.devices[load.name] for home, schedule in pairs for load in home.thermal_loads]
        loads = [load for home in homes for load in home.thermal_loads]
        return cls(
            start_s,
            table(schedule.power_kw for schedule in schedules),
            table(schedule.reserve_increase_kw for schedule in schedules),
            table(schedule.reserve_decrease_kw for schedule in schedules),
            table(home.sigma_kw for home in homes),
            np.array([table(device.at(side) for device in devices) for side in (0, 1, -1)]),
            homes[0].outdoor_c,
            homes[0].sigma_c,
            table(np.where(load.allowed, load.min_c, -np.inf) for load in loads),
            table(np.where(load.allowed, load.max_c, np.inf) for load in loads),
        )

    @property
    def steps(self) -> int:
        return len(self.planned_kw)

    @property
    def end_s(self) -> float:
        return self.start_s + INTERVAL_S * self.steps

    def row(self, time_s: float) -> int:
        """The default, which alone is used beyond its own day, repeats itself."""
        return int((time_s - self.start_s) // INTERVAL_S) % self.steps
