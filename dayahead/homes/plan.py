"""The result of planning a home, and the states of charge and temperatures that follow from it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.signal import lfilter

from bspcore.arrays import Floats
from dayahead.homes.problem import Home

_SIDES = (-1, 0, 1)
"""The lowest, the planned and the highest course of a power or a state."""


@dataclass(frozen=True)
class DevicePlan:
    """One device's power in each step. The names of the fields are keys in result.json."""

    power_kw: Floats
    increase_kw: Floats | None = None
    """The headroom of a battery or a thermal load above `power_kw`: its reserve, plus margin for forecast errors."""
    decrease_kw: Floats | None = None
    """The same, below `power_kw`."""
    phase_starts: tuple[int, ...] | None = None
    """The step at which each phase of an appliance starts."""

    def at(self, side: int) -> Floats:
        """Return its lowest (-1), planned (0) or highest (1) power."""
        headroom_kw = self.increase_kw if side > 0 else self.decrease_kw
        if headroom_kw is None:
            return self.power_kw
        return self.power_kw + side * headroom_kw


@dataclass(frozen=True)
class Schedule:
    """A solver's answer: the power of the home and of each controllable device, and the reserves that it declares."""

    cost: float
    """The day's energy bill, less what the reserves earn."""
    bound: float
    """No schedule for the same problem costs less."""
    power_kw: Floats
    reserve_increase_kw: Floats
    reserve_decrease_kw: Floats
    devices: dict[str, DevicePlan]
    curtailed_kw: Floats
    """The generation that is thrown away. `power_kw` is what is left after that."""
    inverter_margin_kw: Floats
    """The part of the margin for forecast errors that the inverter holds, by curtailing less or more."""


@dataclass(frozen=True)
class Shortfall:
    """A limit that cannot be met, and by how much. The names of the fields are keys in result.json."""

    device: str
    limit: str
    amount: float
    unit: str
    message: str


@dataclass(frozen=True)
class HomePlan:
    """The outcome of planning a home.

    status       schedule                      shortfalls
    planned      keeps to every limit          none
    relaxed      keeps to the limits of home   the limits that were widened, or that the day starts outside
    infeasible   None                          what stands in the way
    """

    status: Literal["planned", "relaxed", "infeasible"]
    home: Home
    """The problem that was solved. It has the wider limits if any were widened, and says whether it may curtail."""
    schedule: Schedule | None
    shortfalls: list[Shortfall]

    @property
    def reason(self) -> str:
        return "; ".join(shortfall.message for shortfall in self.shortfalls)


def soc_paths(home: Home, schedule: Schedule) -> dict[str, list[Floats]]:
    """Return each battery's emptiest, planned and fullest state at the end of each step."""
    paths = {}
    for battery in home.batteries:
        device = schedule.devices[battery.name]
        paths[battery.name] = [
            battery.soc_path(device.at(side), _start(battery.soc_start, side), home.step_h) for side in _SIDES
        ]
    return paths


def temperature_paths(home: Home, schedule: Schedule) -> dict[str, list[Floats]]:
    """Return each thermal load's coldest, planned and warmest temperature at the end of each step."""
    paths: dict[str, list[Floats]] = {}
    starts_c = {load.name: load.start_c for load in home.thermal_loads}
    for load in home.thermal_loads:
        retention = load.retention(home.step_h)
        paths[load.name] = []
        for index, side in enumerate(_SIDES):
            surroundings_c = home.outdoor_c
            if load.inside:  # It sees the temperature that its room has at the start of each step.
                surroundings_c = np.append(_start(starts_c[load.inside], side), paths[load.inside][index][:-1])
            power_kw = schedule.devices[load.name].at(side if load.heats else -side)
            equilibrium_c = surroundings_c + load.c_per_kw * power_kw
            # The model in `ThermalLoad` is a first-order filter of the equilibrium temperature.
            initial_c = [retention * _start(load.start_c, side)]
            path_c, _ = lfilter([1 - retention], [1, -retention], equilibrium_c, zi=initial_c)
            paths[load.name].append(path_c)
    return paths


def _start(ends: tuple[float, float], side: int) -> float:
    """Return the lowest (-1), middle (0) or highest (1) state with which the day may start."""
    lowest, highest = ends
    return (lowest * (1 - side) + highest * (1 + side)) / 2
