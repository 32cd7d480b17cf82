"""Which pumps hold the low set-point, chosen by their tank pressure."""

import numpy as np

from bspcore.arrays import Bools
from bspcore.equipment import (
    ATMOSPHERE_BAR,
    PUMP_SHIFT_BAR,
    PUMP_START_BAR,
    PUMP_STOP_BAR,
    TANK_PRECHARGE_BAR,
)
from bspcore.messages import Columns

_BAND_BAR = PUMP_STOP_BAR - PUMP_START_BAR


class PressureChoice:
    """Lines the pumps up by how soon they need to run, as their tanks will stand when the command takes effect.

    A running pump ranks one band ahead of an idle one at the same pressure. Cutting the line shorter then
    slides everybody's band down together, so no pump starts more often than it would on its own.
    """

    def __init__(self, columns: Columns, ahead_s: float = 1.0, is_free: Bools | None = None) -> None:
        """Pumps that are not `is_free` stay as they are, and only count towards the power."""
        self._count = len(columns["power_kw"])
        running = columns["is_on"] > 0  # The contact, since a meter may lag it.
        absolute_bar = columns["pressure_bar"] + ATMOSPHERE_BAR
        inflow_l = (columns["pump_lpm"] * running - columns["mean_demand_lpm"]) * (ahead_s / 60)
        air_bar_l = (TANK_PRECHARGE_BAR + ATMOSPHERE_BAR) * np.maximum(columns["tank_l"], 1)
        pressure_bar = columns["pressure_bar"] + inflow_l * absolute_bar * absolute_bar / air_bar_l
        rank_bar = pressure_bar - np.float32(_BAND_BAR) * running
        would_run = (rank_bar < PUMP_START_BAR) & (running | (columns["may_start"] > 0))
        self._fixed_kw = 0.0
        if is_free is not None:
            self._fixed_kw = float((columns["kw_per_bar"] * pressure_bar) @ (running & ~is_free))
            would_run &= is_free
        candidates = would_run.nonzero()[0]
        self._line = candidates[rank_bar[candidates].argsort()]
        self._line_kw = self._fixed_kw + (columns["kw_per_bar"][self._line] * pressure_bar[self._line]).cumsum()
        # These run at either set-point.
        self._unstoppable = int(rank_bar[self._line].searchsorted(PUMP_START_BAR - PUMP_SHIFT_BAR))

    @property
    def min_kw(self) -> float:
        return self._first_kw(self._unstoppable)

    @property
    def max_kw(self) -> float:
        return self._first_kw(len(self._line))

    @property
    def useful_shares(self) -> tuple[float, float]:
        """Beyond these, a change of share changes no pump's power."""
        return 1 - len(self._line) / self._count, 1 - self._unstoppable / self._count

    def share_for(self, power_kw: float) -> float:
        """Return the share to hold low so that the rest draw nearest to this power."""
        running = int(self._line_kw.searchsorted(power_kw, side="right"))
        if running < len(self._line) and self._first_kw(running + 1) - power_kw < power_kw - self._first_kw(running):
            running += 1
        return 1 - max(running, self._unstoppable) / self._count

    def low(self, share: float) -> Bools:
        low = np.ones(self._count, bool)
        low[self._line[: round((1 - share) * self._count)]] = False
        return low

    def _first_kw(self, pumps: int) -> float:
        return float(self._line_kw[pumps - 1]) if pumps else self._fixed_kw
