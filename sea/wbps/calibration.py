"""Corrects the pumps' nameplates by their meters and by the water that their tanks gain or lose."""

import math

import numpy as np

from bspcore.arrays import Bools
from bspcore.equipment import tank_water_l
from bspcore.messages import Columns

_MEMORY_S = 2 * 3600.0
_RUN_S = 60.0
"""Readings of a pump's contact closer together than one run tell no more than one."""
_SIGMAS = 3.0
_SMALLEST_FLOW_ERROR = 0.02
_LOWEST_FLOW_SCALE = 0.3
_HIGHEST_FLOW_SCALE = 3


class Calibration:
    """Learns two scales for the nameplates, each common to the fleet, with a memory of two hours.

        power  what running pumps meter, over what their nameplates say at that pressure
        flow   what the taps drew plus what the tanks gained, over what the nameplates say was pumped

    Neither depends on the set-points, so steering cannot move them. The second is noisy, so it counts only for what
    lies beyond three standard errors, and beyond 2 %.
    """

    def __init__(self) -> None:
        self._power_scale = 1.0
        self._flow_scale = 1.0
        # These are sums in which old terms fade.
        self._metered_kw = 0.0
        self._stated_kw = 0.0
        self._arrived_l = 0.0
        self._pumped_l = 0.0
        self._watched_s = 0.0
        self._stored_l: float | None = None

    def corrected(self, columns: Columns) -> Columns:
        if self._power_scale == self._flow_scale == 1:
            return columns
        return columns | {
            "kw_per_bar": columns["kw_per_bar"] * np.float32(self._power_scale),
            "pump_lpm": columns["pump_lpm"] * np.float32(self._flow_scale),
        }

    def learn(self, columns: Columns, step_s: float, period_s: float) -> None:
        """Take uncorrected readings, `step_s` after the last ones. The pumps report every `period_s`."""
        kept = math.exp(-step_s / _MEMORY_S)
        is_running = columns["is_on"] > 0
        self._learn_power(columns, is_running, kept)
        self._learn_flow(columns, is_running, kept, step_s, sample_s=max(period_s, _RUN_S))

    def _learn_power(self, columns: Columns, is_running: Bools, kept: float) -> None:
        is_drawing = is_running & (columns["power_kw"] > 0)
        self._metered_kw = kept * self._metered_kw + float(columns["power_kw"] @ is_drawing)
        self._stated_kw = kept * self._stated_kw + float((columns["kw_per_bar"] * columns["pressure_bar"]) @ is_drawing)
        if self._stated_kw > 0:
            self._power_scale = round(self._metered_kw / self._stated_kw, 4)

    def _learn_flow(self, columns: Columns, is_running: Bools, kept: float, step_s: float, sample_s: float) -> None:
        stored_l = float(tank_water_l(columns["tank_l"], columns["pressure_bar"]).sum())
        gained_l = 0.0 if self._stored_l is None else stored_l - self._stored_l
        self._stored_l = stored_l
        self._arrived_l = kept * self._arrived_l + gained_l + float(columns["mean_demand_lpm"].sum()) * step_s / 60
        self._pumped_l = kept * self._pumped_l + float(columns["pump_lpm"] @ is_running) * step_s / 60
        self._watched_s = kept * self._watched_s + step_s

        running_s = self._pumped_l / float(columns["pump_lpm"].mean()) * 60
        runs_seen = running_s / sample_s
        if runs_seen > 0 and self._watched_s > 2 * sample_s:
            error = self._arrived_l / self._pumped_l - 1
            chance = max(_SIGMAS / math.sqrt(runs_seen), _SMALLEST_FLOW_ERROR)
            beyond_chance = math.copysign(max(abs(error) - chance, 0), error)
            self._flow_scale = min(max(1 + beyond_chance, _LOWEST_FLOW_SCALE), _HIGHEST_FLOW_SCALE)
