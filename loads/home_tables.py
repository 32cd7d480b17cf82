"""A street's plans for one day as arrays, with a row for each step."""

from collections.abc import Iterable, Sequence

import numpy as np

from bspcore.arrays import Floats
from bspcore.times import INTERVAL_S
from dayahead.homes.plan import Schedule
from dayahead.homes.problem import Home


class DayTables:
    """Columns are homes, or flexible devices: every battery, then every thermal load."""

    def __init__(self, start_s: float, homes: Sequence[Home], schedules: Sequence[Schedule]) -> None:
        self.start_s = start_s
        self.steps = steps = homes[0].steps
        self.end_s = start_s + INTERVAL_S * steps

        def table(columns: Iterable[Floats]) -> Floats:
            return np.array(list(columns), float).reshape(-1, steps).T.copy()

        pairs = list(zip(homes, schedules, strict=True))
        devices = [schedule.devices[battery.name] for home, schedule in pairs for battery in home.batteries]
        devices += [schedule.devices[load.name] for home, schedule in pairs for load in home.thermal_loads]
        self.planned_kw = table(schedule.power_kw for schedule in schedules)
        self.increase_kw = table(schedule.reserve_increase_kw for schedule in schedules)
        self.decrease_kw = table(schedule.reserve_decrease_kw for schedule in schedules)
        self.sigma_kw = table(home.sigma_kw for home in homes)
        self.device_kw = {side: table(device.at(side) for device in devices) for side in (-1, 0, 1)}
        self.outdoor_c, self.sigma_c = homes[0].outdoor_c, homes[0].sigma_c
        loads = [load for home in homes for load in home.thermal_loads]
        self.min_c = table(np.where(load.allowed, load.min_c, -np.inf) for load in loads)
        self.max_c = table(np.where(load.allowed, load.max_c, np.inf) for load in loads)

    def row(self, time_s: float) -> int:
        """The default, which alone is used beyond its own day, repeats itself."""
        return int((time_s - self.start_s) // INTERVAL_S) % self.steps
