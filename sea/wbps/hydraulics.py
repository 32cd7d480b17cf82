"""What a fleet of pumps draws and stores, from its water meters and nameplates."""

import math

import numpy as np

from bspcore.equipment import ATMOSPHERE_BAR, PUMP_SHIFT_BAR, PUMP_START_BAR, PUMP_STOP_BAR, tank_water_l
from bspcore.messages import Columns


def _mean_bar(start_bar: float, stop_bar: float) -> float:
    """The pressure that the average litre is pumped against."""
    low, high = start_bar + ATMOSPHERE_BAR, stop_bar + ATMOSPHERE_BAR
    return math.log(high / low) / (1 / low - 1 / high) - ATMOSPHERE_BAR


NORMAL_BAR = _mean_bar(PUMP_START_BAR, PUMP_STOP_BAR)
LOW_BAR = _mean_bar(PUMP_START_BAR - PUMP_SHIFT_BAR, PUMP_STOP_BAR - PUMP_SHIFT_BAR)
SUSTAINED_SHARE = 1 - LOW_BAR / NORMAL_BAR
"""The same water, pumped against less pressure."""


def baseline_kw(columns: Columns) -> float:
    """The taps do not care about the set-point, so this cannot absorb an activation."""
    duty = columns["mean_demand_lpm"] / np.maximum(columns["pump_lpm"], 1)
    return float((duty * columns["kw_per_bar"]).sum()) * NORMAL_BAR


def stored_kwh(columns: Columns) -> float:
    """The pumping that the tanks can put off before they are in the low band."""
    tank_l = columns["tank_l"]
    spare_l = tank_water_l(tank_l, np.maximum(columns["pressure_bar"], 0)) - tank_water_l(tank_l, LOW_BAR)
    return float((spare_l * columns["kw_per_bar"] / np.maximum(columns["pump_lpm"], 1)).sum()) * LOW_BAR / 60


def wander_kw(columns: Columns) -> float:
    """How far the mean over a quarter-hour can stray by chance, which in a small fleet is all of its room."""
    return 0.15 * NORMAL_BAR * float(np.linalg.norm(columns["kw_per_bar"]))
