"""The pumps' power as the water accounts for it."""

from collections import deque

import numpy as np

from bspcore.arrays import Floats
from bspcore.equipment import tank_water_l
from bspcore.messages import Columns
from sea.beliefs.beliefs import Beliefs
from sea.wbps.hydraulics import NORMAL_BAR

_REFILLED_AFTER_S = 600.0
_SAMPLES_KEPT = 2000


class WaterBalance:
    """Estimates the fleet's mean power over the last reporting period from the water that it has pumped.

        power = (water drawn + water gained by the tanks, in L/min) x the power that pumps 1 L/min

    How many pumps happen to run when they are read says little of their mean power. Water meters and tanks count all
    that was pumped, and their errors do not add up.
    """

    def __init__(self) -> None:
        self._registers_l: Floats | None = None
        self._drawn_l = 0.0
        self._offset_bar = 0.0
        self._offset_samples = 0
        self._pumped_l: deque[tuple[float, float]] = deque()
        """The time and the total pumped until then, for each call in the last period."""

    def power_kw(self, columns: Columns, beliefs: Beliefs, *, is_chosen_by_pressure: bool) -> float | None:
        """Take the readings, and return the power, or None if a period has not passed or no pump gives a pressure.

        Pumps that are chosen by pressure work against what those that are running read. Pumps that cycle by themselves
        work against their tanks' mean pressure, which is far better known, less an offset. That is learned while they
        are at the normal set-point, for which the pressure is known.
        """
        history, pressure_bar = self._pumped_l, columns["pressure_bar"]
        if self._registers_l is not None:
            # A register that has rolled over or been replaced counts nothing this once.
            self._drawn_l += float((columns["drawn_l"] - self._registers_l).clip(0).sum())
        self._registers_l = columns["drawn_l"]
        stored_l = float(tank_water_l(columns["tank_l"], pressure_bar).sum(dtype=float))
        history.append((beliefs.now_s, self._drawn_l + stored_l))
        while len(history) > 2 and history[1][0] <= beliefs.now_s - beliefs.reports.period_s:
            history.popleft()
        then_s, then_l = history[0]
        now_s, now_l = history[-1]

        if is_chosen_by_pressure:
            is_counted = columns["is_on"] > 0
        else:
            self._learn_offset(pressure_bar, beliefs)
            is_counted = np.ones(beliefs.count, bool)
            pressure_bar = pressure_bar - self._offset_bar
        if now_s - then_s < beliefs.reports.period_s or not is_counted.any():
            return None
        running_kw = (columns["kw_per_bar"] * pressure_bar) @ is_counted
        kw_per_lpm = float(running_kw / (columns["pump_lpm"] @ is_counted))
        return kw_per_lpm * 60 * (now_l - then_l) / (now_s - then_s)

    def _learn_offset(self, pressure_bar: Floats, beliefs: Beliefs) -> None:
        is_normal = (beliefs.wanted == 0) & beliefs.has_rested(_REFILLED_AFTER_S)
        if is_normal.mean() > 1 / 2:
            offset_bar = float(pressure_bar[is_normal].mean()) - NORMAL_BAR
            self._offset_samples = min(self._offset_samples + 1, _SAMPLES_KEPT)
            self._offset_bar += (offset_bar - self._offset_bar) / self._offset_samples
