"""Corrects the pumps' nameplates by their meters and by the water that their tanks gain or lose."""

import math

import numpy as np

from bspcore.equipment import tank_water_l
from bspcore.messages import Columns

_MEMORY_S = 2 * 3600.0
_RUN_S = 60.0
"""Readings of a pump's contact closer together than one run tell no more than one."""
_SIGMAS, _LEAST_DOUBT = 3.0, 0.02


class Calibration:
    """Two scales, each common to the fleet. Neither depends on the set-points, so steering cannot move them.

    power:  what running pumps meter, over what their nameplates say at that pressure
    flow:   what the taps drew plus what the tanks gained, over what the nameplates say was pumped

    The second is noisy, so it counts only for what lies beyond three standard errors.
    """

    def __init__(self) -> None:
        self._power_scale = self._flow_scale = 1.0
        self._metered_kw = self._stated_kw = 0.0
        self._arrived_l = self._pumped_l = self._watched_s = 0.0
        self._stored_l: float | None = None

    def corrected(self, columns: Columns) -> Columns:
        if self._power_scale == self._flow_scale == 1:
            return columns
        return columns | {
            "kw_per_bar": columns["kw_per_bar"] * np.float32(self._power_scale),
            "pump_lpm": columns["pump_lpm"] * np.float32(self._flow_scale),
        }

    def learn(self, columns: Columns, step_s: float, period_s: float) -> None:
        kept = math.exp(-step_s / _MEMORY_S)
        is_running = columns["is_on"] > 0
        is_drawing = is_running & (columns["power_kw"] > 0)
        self._metered_kw = kept * self._metered_kw + float(columns["power_kw"] @ is_drawing)
        self._stated_kw = kept * self._stated_kw + float((columns["kw_per_bar"] * columns["pressure_bar"]) @ is_drawing)
        if self._stated_kw > 0:
            self._power_scale = round(self._metered_kw / self._stated_kw, 4)

        stored_l = float(tank_water_l(columns["tank_l"], columns["pressure_bar"]).sum())
        gained_l, self._stored_l = stored_l - (stored_l if self._stored_l is None else self._stored_l), stored_l
        self._arrived_l = kept * self._arrived_l + gained_l + float(columns["mean_demand_lpm"].sum()) * step_s / 60
        self._pumped_l = kept * self._pumped_l + float(columns["pump_lpm"] @ is_running) * step_s / 60
        self._watched_s = kept * self._watched_s + step_s
        runs_seen = self._pumped_l / float(columns["pump_lpm"].mean()) * 60 / max(period_s, _RUN_S)
        if runs_seen > 0 and self._watched_s > 2 * max(period_s, _RUN_S):
            error = self._arrived_l / self._pumped_l - 1
            doubt = max(_SIGMAS / math.sqrt(runs_seen), _LEAST_DOUBT)
            self._flow_scale = min(max(1 + math.copysign(max(abs(error) - doubt, 0), error), 0.3), 3)
