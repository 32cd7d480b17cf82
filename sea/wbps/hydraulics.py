"""What a fleet of pumps draws and stores, from its water meters and nameplates.

A running pump draws `kw_per_bar` times its tank's gauge pressure, and delivers `pump_lpm`. The taps draw
`mean_demand_lpm` on average, from a tank of `tank_l` whose air cushion follows Boyle's law.
"""

import math

import numpy as np

from bspcore.arrays import Floats
from bspcore.equipment import (
    ATMOSPHERE_BAR,
    PUMP_SHIFT_BAR,
    PUMP_START_BAR,
    PUMP_STOP_BAR,
    TANK_PRECHARGE_BAR,
    tank_water_l,
)
from bspcore.messages import Columns

_WANDER_SHARE = 0.15


def _mean_bar(start_bar: float, stop_bar: float) -> float:
    """Return the gauge pressure that the average litre is pumped against, between these two.

    In absolute pressures, the mean over the volume is ln(high / low) / (1 / low - 1 / high).
    """
    low, high = start_bar + ATMOSPHERE_BAR, stop_bar + ATMOSPHERE_BAR
    return math.log(high / low) / (1 / low - 1 / high) - ATMOSPHERE_BAR


NORMAL_BAR = _mean_bar(PUMP_START_BAR, PUMP_STOP_BAR)
LOW_BAR = _mean_bar(PUMP_START_BAR - PUMP_SHIFT_BAR, PUMP_STOP_BAR - PUMP_SHIFT_BAR)
SUSTAINED_SHARE = 1 - LOW_BAR / NORMAL_BAR
"""The share of its power that a pump saves for good at the low set-point, where it pumps the same water."""


def _kw_per_bar_lpm(columns: Columns) -> Floats:
    return columns["kw_per_bar"] / np.maximum(columns["pump_lpm"], 1)


def baselines_kw(columns: Columns) -> Floats:
    """Return each pump's mean power at the normal set-point.

    It goes by the water that the taps draw, which no set-point affects, so steering cannot move it.
    """
    return columns["mean_demand_lpm"] * _kw_per_bar_lpm(columns) * NORMAL_BAR


def baseline_kw(columns: Columns) -> float:
    return float(baselines_kw(columns).sum())


def stored_kwh(columns: Columns) -> Floats:
    """Return the pumping that each tank can put off before it is in the low band."""
    tank_l = columns["tank_l"]
    spare_l = tank_water_l(tank_l, np.maximum(columns["pressure_bar"], 0)) - tank_water_l(tank_l, LOW_BAR)
    return spare_l * _kw_per_bar_lpm(columns) * (LOW_BAR / 60)


def store_kw_s(columns: Columns) -> float:
    """Return the energy that the fleet puts off in going from the normal set-point to the low one.

    Filling a tank takes the integral of p dV. With Boyle's law and P = p + 1, that is V (precharge + 1) (ln P + 1 / P).
    """

    def work_bar(pressure_bar: float) -> float:
        absolute_bar = pressure_bar + ATMOSPHERE_BAR
        return (TANK_PRECHARGE_BAR + ATMOSPHERE_BAR) * (math.log(absolute_bar) + ATMOSPHERE_BAR / absolute_bar)

    kw_s_per_bar = 60 * float(columns["tank_l"] @ _kw_per_bar_lpm(columns))
    return max(kw_s_per_bar * (work_bar(NORMAL_BAR) - work_bar(LOW_BAR)), 1e-9)


def wander_kw(columns: Columns) -> float:
    """Return how far the mean over a quarter-hour can stray by chance. In a small fleet that is all of its headroom."""
    return _WANDER_SHARE * NORMAL_BAR * float(np.linalg.norm(columns["kw_per_bar"]))
