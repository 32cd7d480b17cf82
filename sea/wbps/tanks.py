"""What the pumps' aggregator believes of each tank and pump between their readings."""

from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.equipment import ATMOSPHERE_BAR, PUMP_SHIFT_BAR, PUMP_START_BAR, PUMP_STOP_BAR, TANK_PRECHARGE_BAR
from bspcore.messages import Columns
from sea.beliefs.beliefs import Beliefs

_LONGEST_STEP_S = 6.0
_SLOWEST_FLOW = 1e-3
"""Flows are kept this far from zero, since they are divided by."""
_MAY_START_VALID_S = 60.0
"""A reading older than this says nothing of whether a pump may start again."""


@dataclass(frozen=True)
class Tanks:
    """The pressure in each tank and whether its pump runs, at one moment, with the model that moves them on."""

    pressure_bar: Floats
    is_running: Bools

    def as_readings(self, columns: Columns, beliefs: Beliefs) -> Columns:
        """Return the columns with this state in place of what was read."""
        may_start = (columns["may_start"] > 0) | (beliefs.reports.age_s > _MAY_START_VALID_S)
        return columns | {"pressure_bar": self.pressure_bar, "is_on": self.is_running, "may_start": may_start}

    def after(self, columns: Columns, is_low: Bools, step_s: Floats | float) -> "Tanks":
        """Return the tanks a short step later, in which each pressure switch acts at most once.

        By Boyle's law, the air cushion takes up V (precharge + 1) / (p + 1) litres. It shrinks by the pump's flow and
        grows by the mean demand.
        """
        air_bar_l = np.float32(TANK_PRECHARGE_BAR + ATMOSPHERE_BAR) * columns["tank_l"]
        air_l = air_bar_l / (self.pressure_bar + ATMOSPHERE_BAR)
        draining_lps = np.maximum(columns["mean_demand_lpm"], _SLOWEST_FLOW) / 60
        filling_lps = np.minimum(draining_lps - columns["pump_lpm"] / 60, -_SLOWEST_FLOW)
        rate_lps = np.where(self.is_running, filling_lps, draining_lps)
        switched_rate_lps = filling_lps + draining_lps - rate_lps

        switch_bar = np.where(self.is_running, np.float32(PUMP_STOP_BAR), np.float32(PUMP_START_BAR))
        switch_l = air_bar_l / (switch_bar - np.float32(PUMP_SHIFT_BAR) * is_low + ATMOSPHERE_BAR)
        until_switch_s = np.minimum(np.maximum((switch_l - air_l) / rate_lps, 0), step_s)
        air_l = air_l + rate_lps * until_switch_s + switched_rate_lps * (step_s - until_switch_s)
        has_switched = until_switch_s < step_s
        return Tanks(air_bar_l / air_l - ATMOSPHERE_BAR, self.is_running ^ has_switched)

    def ahead(self, columns: Columns, beliefs: Beliefs, duration_s: float) -> "Tanks":
        """Return the tanks as they will be, with the commands that are on their way."""
        steps = int(np.ceil(duration_s / _LONGEST_STEP_S))
        tanks = self
        for step in range(steps):
            is_low = beliefs.in_force(ahead_s=(step + 0.5) * duration_s / steps) > 0
            tanks = tanks.after(columns, is_low, duration_s / steps)
        return tanks
