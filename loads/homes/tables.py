"""The homes' plans for one day as arrays, from which the simulation reads one row for each interval."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats
from bspcore.times import INTERVAL_S
from dayahead.homes.plan import Schedule
from dayahead.homes.problem import Home

LOWEST, PLANNED, HIGHEST = -1, 0, 1
"""The sides of a plan: a device's power with all its decrease called, with nothing, and with all its increase."""


@dataclass(frozen=True)
class DayTables:
    """The plans of all homes from `start_s` on, with a row for each interval and a column for each home or device.

    The names of the fields are keys in the stored plan files. Those with a default are missing from older files.
    """

    start_s: float
    planned_kw: Floats
    """What each home plans to draw."""
    increase_kw: Floats
    """The reserve that each home declares upwards, and below it downwards."""
    decrease_kw: Floats
    sigma_kw: Floats
    """The standard deviation of each home's forecast error."""
    device_kw: Floats
    """The power of each battery and then each thermal load: a table for each of PLANNED, HIGHEST and LOWEST."""
    outdoor_c: Floats
    """The forecast that all homes share, and below it the standard deviation of its error."""
    sigma_c: Floats
    min_c: Floats
    """The comfort limits of each thermal load, which are infinite while it is not allowed to run."""
    max_c: Floats
    c_per_kw: Floats | None = None
    """The steady effect of each thermal load's power, which follows its efficiency. None if that never changes."""
    inverter_margin_kw: Floats | None = None
    """The forecast error that each home's inverter cancels, by curtailing less or more. None if no inverter does."""

    @classmethod
    def of(cls, start_s: float, homes: Sequence[Home], schedules: Sequence[Schedule]) -> "DayTables":
        """Lay out one schedule for each home as tables."""

        def table(columns: Iterable[Floats]) -> Floats:
            return np.array(list(columns), float).reshape(-1, homes[0].steps).T.copy()

        pairs = list(zip(homes, schedules, strict=True))
        devices = [schedule.devices[battery.name] for home, schedule in pairs for battery in home.batteries]
        devices += [schedule.devices[load.name] for home, schedule in pairs for load in home.thermal_loads]
        loads = [load for home in homes for load in home.thermal_loads]
        return cls(
            start_s=start_s,
            planned_kw=table(schedule.power_kw for schedule in schedules),
            increase_kw=table(schedule.reserve_increase_kw for schedule in schedules),
            decrease_kw=table(schedule.reserve_decrease_kw for schedule in schedules),
            sigma_kw=table(home.sigma_kw for home in homes),
            # In this order, each side is its own index.
            device_kw=np.array([table(device.at(side) for device in devices) for side in (PLANNED, HIGHEST, LOWEST)]),
            outdoor_c=homes[0].outdoor_c,
            sigma_c=homes[0].sigma_c,
            min_c=table(np.where(load.allowed, load.min_c, -np.inf) for load in loads),
            max_c=table(np.where(load.allowed, load.max_c, np.inf) for load in loads),
            c_per_kw=table(load.c_per_kw for load in loads),
            inverter_margin_kw=table(schedule.inverter_margin_kw for schedule in schedules),
        )

    @property
    def steps(self) -> int:
        return len(self.planned_kw)

    @property
    def end_s(self) -> float:
        return self.start_s + INTERVAL_S * self.steps

    def c_per_kw_in(self, row: int) -> Floats | None:
        return None if self.c_per_kw is None else self.c_per_kw[row]

    def error_past_the_inverters_kw(self, row: int, error_kw: Floats) -> Floats:
        """Return what is left of each home's forecast error, once its inverter has cancelled what it can."""
        if self.inverter_margin_kw is None:
            return error_kw
        margin_kw = self.inverter_margin_kw[row]
        left_kw: Floats = error_kw - error_kw.clip(-margin_kw, margin_kw)
        return left_kw

    def row(self, time_s: float) -> int:
        """Return the row for this time. It wraps around, as the fleet's default tables serve for every day."""
        return int((time_s - self.start_s) // INTERVAL_S) % self.steps
