"""Chooses by their tank pressure which pumps are put on the low set-point."""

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
    """Queues the pumps by how soon they need to run, as their tanks will stand when the command takes effect.

    The queue has the pumps that would run at the normal set-point, the lowest pressure first. Those at its front get
    that set-point, and all others the low one. A running pump ranks one band ahead of an idle one at the same pressure.
    Cutting the queue shorter then slides everybody's band down together, so no pump starts more often than it would on
    its own.
    """

    def __init__(self, columns: Columns, ahead_s: float = 1.0, is_free: Bools | None = None) -> None:
        """Make the queue for `ahead_s` from now. Pumps that are not `is_free` only count towards the power."""
        self._count = len(columns["power_kw"])
        running = columns["is_on"] > 0  # This goes by the contact, since a meter may lag it.
        # By Boyle's law, absolute pressure P times the volume of air is constant, so dP = inflow P^2 / that constant.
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
        self._queue = candidates[rank_bar[candidates].argsort()]
        each_kw = columns["kw_per_bar"][self._queue] * pressure_bar[self._queue]
        self._queue_kw = self._fixed_kw + each_kw.cumsum()
        # This many at the front run at either set-point.
        self._unstoppable = int(rank_bar[self._queue].searchsorted(PUMP_START_BAR - PUMP_SHIFT_BAR))

    @property
    def min_kw(self) -> float:
        return self._first_kw(self._unstoppable)

    @property
    def max_kw(self) -> float:
        return self._first_kw(len(self._queue))

    @property
    def useful_shares(self) -> tuple[float, float]:
        """The lowest and the highest share at the low set-point, beyond which no pump's power changes."""
        return 1 - len(self._queue) / self._count, 1 - self._unstoppable / self._count

    def share_for(self, power_kw: float) -> float:
        """Return the share to put on the low set-point so that the rest draw nearest to this power."""
        running = int(self._queue_kw.searchsorted(power_kw, side="right"))
        if running < len(self._queue) and self._first_kw(running + 1) - power_kw < power_kw - self._first_kw(running):
            running += 1
        return 1 - max(running, self._unstoppable) / self._count

    def low(self, share: float) -> Bools:
        """Return which pumps get the low set-point: this share of the fleet, and at least all outside the queue."""
        low = np.ones(self._count, bool)
        low[self._queue[: round((1 - share) * self._count)]] = False
        return low

    def _first_kw(self, pumps: int) -> float:
        """Return the fleet's power if this many run from the front of the queue."""
        return float(self._queue_kw[pumps - 1]) if pumps else self._fixed_kw
