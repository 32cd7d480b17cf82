"""The physics of a street's batteries and thermal loads, in that order in every array."""

from collections.abc import Sequence

import numpy as np

from bspcore.arrays import Floats
from dayahead.homes.problem import Home


class Stores:
    """A state is a battery's state of charge, or a temperature."""

    def __init__(self, homes: Sequence[Home]) -> None:
        batteries = [(owner, battery) for owner, home in enumerate(homes) for battery in home.batteries]
        loads = [(owner, load) for owner, home in enumerate(homes) for load in home.thermal_loads]
        self.keys = [(owner, b.name) for owner, b in batteries] + [(owner, load.name) for owner, load in loads]
        self.owner = np.array([owner for owner, _ in self.keys], int)
        self.batteries, self.thermal = slice(0, len(batteries)), slice(len(batteries), None)
        self.start = np.array([b.soc_start[0] for _, b in batteries] + [load.start_c[0] for _, load in loads], float)
        self.soc_min = np.array([b.soc_min[0] for _, b in batteries])
        self.soc_max = np.array([b.soc_max[0] for _, b in batteries])
        self._gain = np.array([b.charge_efficiency / b.capacity_kwh for _, b in batteries])
        self._loss = np.array([1 / b.discharge_efficiency / b.capacity_kwh for _, b in batteries])
        self._c_per_kw = np.array([load.c_per_kw for _, load in loads])
        self._time_constant_h = np.array([load.time_constant_h for _, load in loads])
        place = {key: index for index, key in enumerate(self.keys)}
        self._room = np.array([place[owner, load.inside] if load.inside else -1 for owner, load in loads], int)
        self.rises_with_power = np.concatenate([np.ones(len(batteries), bool), self._c_per_kw > 0])

    def after(self, state: Floats, power_kw: Floats, outdoor_c: Floats | float, duration_h: float) -> Floats:
        battery_kw = power_kw[self.batteries]
        soc = state[self.batteries] + duration_h * battery_kw * np.where(battery_kw > 0, self._gain, self._loss)
        steady_c = np.where(self._room < 0, outdoor_c, state[self._room]) + self._c_per_kw * power_kw[self.thermal]
        temperature_c = steady_c + (state[self.thermal] - steady_c) * np.exp(-duration_h / self._time_constant_h)
        return np.concatenate([soc, temperature_c])

    def allowed_kw(self, state: Floats, power_kw: Floats, duration_h: float) -> Floats:
        """A battery's own management stops it at its limits."""
        soc = state[self.batteries]
        lowest_kw = np.minimum(self.soc_min - soc, 0) / (self._loss * duration_h)
        highest_kw = np.maximum(self.soc_max - soc, 0) / (self._gain * duration_h)
        return np.concatenate(
            [np.minimum(np.maximum(power_kw[self.batteries], lowest_kw), highest_kw), power_kw[self.thermal]]
        )
