"""The physics of the homes' stores of energy: their batteries and their thermal loads.

Over a time dt (h) at the power P (kW), from Conte, Saviozzi and Grillo, equations (21) and (38):

    SoC' = SoC + dt P eta_charge / E           while charging, P > 0
    SoC' = SoC + dt P / (eta_discharge E)      while discharging
    T'   = T_steady + (T - T_steady) exp(-dt / tau),    T_steady = T_around + k P

E is a battery's capacity (kWh). Our eta_discharge is the inverse of the paper's. For a thermal load, tau = R C is the
time constant (h) and k = R eta the steady effect of its power (°C/kW), which changes through the day if its
efficiency does. k is negative for cooling, which is the only case that the paper prints. T_around is the temperature
outdoors, or that of the room in which the load stands.
"""

from collections.abc import Sequence

import numpy as np

from bspcore.arrays import Floats
from dayahead.homes.problem import Home


class EnergyStores:
    """The parameters of all the homes' batteries and thermal loads, in that order in every array.

    The caller keeps the state, which is a state of charge for a battery and a temperature for a thermal load.
    """

    def __init__(self, homes: Sequence[Home]) -> None:
        batteries = [(owner, battery) for owner, home in enumerate(homes) for battery in home.batteries]
        loads = [(owner, load) for owner, home in enumerate(homes) for load in home.thermal_loads]
        self.keys = [(owner, b.name) for owner, b in batteries] + [(owner, load.name) for owner, load in loads]
        """The number of each store's home, and its name there."""
        self.owner = np.array([owner for owner, _ in self.keys], int)
        self.batteries = slice(0, len(batteries))
        self.thermal = slice(len(batteries), None)
        self.start = np.array([b.soc_start[0] for _, b in batteries] + [load.start_c[0] for _, load in loads], float)
        self.soc_min = np.array([b.soc_min[0] for _, b in batteries])
        self.soc_max = np.array([b.soc_max[0] for _, b in batteries])
        self._charge_per_kwh = np.array([b.charge_efficiency / b.capacity_kwh for _, b in batteries])
        self._discharge_per_kwh = np.array([1 / b.discharge_efficiency / b.capacity_kwh for _, b in batteries])
        self._first_c_per_kw = np.array([load.c_per_kw[0] for _, load in loads])
        self._time_constant_h = np.array([load.time_constant_h for _, load in loads])
        place = {key: index for index, key in enumerate(self.keys)}
        self._enclosure = np.array([place[owner, load.inside] if load.inside else -1 for owner, load in loads], int)
        """For each thermal load, the index of the one in whose room it stands, or -1 for outdoors."""
        self.rises_with_power = np.concatenate([np.ones(len(batteries), bool), self._first_c_per_kw > 0])
        """Whether more power raises each store's state. It does not for a load that cools."""

    def after(
        self,
        state: Floats,
        power_kw: Floats,
        outdoor_c: Floats | float,
        duration_h: float,
        c_per_kw: Floats | None = None,
    ) -> Floats:
        """Return the state after drawing `power_kw` for this long.

        `c_per_kw` is each thermal load's k at the time. Without it, each has the k with which it began.
        """
        if c_per_kw is None:
            c_per_kw = self._first_c_per_kw
        battery_kw = power_kw[self.batteries]
        soc_per_kwh = np.where(battery_kw > 0, self._charge_per_kwh, self._discharge_per_kwh)
        soc = state[self.batteries] + duration_h * battery_kw * soc_per_kwh
        around_c = np.where(self._enclosure < 0, outdoor_c, state[self._enclosure])
        steady_c = around_c + c_per_kw * power_kw[self.thermal]
        temperature_c = steady_c + (state[self.thermal] - steady_c) * np.exp(-duration_h / self._time_constant_h)
        return np.concatenate([soc, temperature_c])

    def allowed_kw(self, state: Floats, power_kw: Floats, duration_h: float) -> Floats:
        """Return `power_kw`, cut where it would take a battery past its limits of charge within this time."""
        soc = state[self.batteries]
        lowest_kw = np.minimum(self.soc_min - soc, 0) / (self._discharge_per_kwh * duration_h)
        highest_kw = np.maximum(self.soc_max - soc, 0) / (self._charge_per_kwh * duration_h)
        battery_kw = np.minimum(np.maximum(power_kw[self.batteries], lowest_kw), highest_kw)
        return np.concatenate([battery_kw, power_kw[self.thermal]])
