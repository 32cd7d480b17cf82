"""What planning a home gives."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.signal import lfilter

from bspcore.arrays import Floats
from dayahead.homes.problem import Home


@dataclass(frozen=True)
class DevicePlan:
    power_kw: Floats
    increase_kw: Floats | None = None
    """All that a battery or a thermal load holds: reserve, and margin for forecast errors."""
    decrease_kw: Floats | None = None
    phase_starts: tuple[int, ...] | None = None

    def at(self, side: int) -> Floats:
        """Return its lowest (-1), planned (0) or highest (1) power."""
        held_kw = self.increase_kw if side > 0 else self.decrease_kw
        return self.power_kw if held_kw is None else self.power_kw + side * held_kw


@dataclass(frozen=True)
class Schedule:
    cost: float
    bound: float
    """No schedule for the same problem costs less."""
    power_kw: Floats
    reserve_increase_kw: Floats
    reserve_decrease_kw: Floats
    devices: dict[str, DevicePlan]


@dataclass(frozen=True)
class Shortfall:
    device: str
    limit: str
    amount: float
    unit: str
    message: str


@dataclass(frozen=True)
class HomePlan:
    status: Literal["planned", "relaxed", "infeasible"]
    home: Home
    """If it was relaxed, with the limits that the schedule keeps to."""
    schedule: Schedule | None
    shortfalls: list[Shortfall]

    @property
    def reason(self) -> str:
        return "; ".join(shortfall.message for shortfall in self.shortfalls)


def soc_paths(home: Home, schedule: Schedule) -> dict[str, list[Floats]]:
    """Return each battery's emptiest, planned and fullest state at the end of each step."""
    return {
        battery.name: [
            battery.soc_path(schedule.devices[battery.name].at(side), _start(battery.soc_start, side), home.step_h)
            for side in (-1, 0, 1)
        ]
        for battery in home.batteries
    }


def temperature_paths(home: Home, schedule: Schedule) -> dict[str, list[Floats]]:
    """Return each thermal load's coldest, planned and warmest temperature at the end of each step."""
    paths: dict[str, list[Floats]] = {}
    starts_c = {load.name: load.start_c for load in home.thermal_loads}
    for load in home.thermal_loads:
        kept = load.kept(home.step_h)
        paths[load.name] = []
        for side in (-1, 0, 1):
            around_c = home.outdoor_c
            if load.inside:
                around_c = np.append(_start(starts_c[load.inside], side), paths[load.inside][side + 1][:-1])
            power_kw = schedule.devices[load.name].at(side if load.c_per_kw > 0 else -side)
            left_c = [kept * _start(load.start_c, side)]
            paths[load.name].append(lfilter([1 - kept], [1, -kept], around_c + load.c_per_kw * power_kw, zi=left_c)[0])
    return paths


def _start(ends: tuple[float, float], side: int) -> float:
    return (ends[0] * (1 - side) + ends[1] * (1 + side)) / 2
