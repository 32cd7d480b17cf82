"""The same cars as they would stand had nothing been activated. The baseline is planned for these."""

from dataclasses import replace

import numpy as np

from bspcore.arrays import Floats, first_come
from bspcore.messages import Columns
from bspcore.times import HOUR_S, INTERVAL_S
from sea.evcs.cars import Cars

_FULL_KWH = 0.01
_LONGEST_STEP_S = 120.0
_SMALLEST_DEBT_KWH = 1.0


class CounterfactualCars:
    """Cars that come and go with the real ones, but are charged by the baseline alone.

    A baseline that was planned for the real cars would absorb the energy that an activation has put off.
    """

    def __init__(self, max_kw: Floats) -> None:
        count = len(max_kw)
        self._delivered_kwh = np.zeros(count)
        self._time_s: float | None = None
        self.cars = Cars(np.zeros(count), np.zeros(count), np.zeros(count), max_kw)

    def advance(self, now_s: float, power_kw: float, columns: Columns, max_kw: Floats) -> None:
        """Charge at `power_kw` since the last call, then take in what the readings tell of the drivers."""
        if self._time_s is None:
            self._delivered_kwh = columns["delivered_kwh"].astype(float)
        else:
            step_s = min(max(now_s - self._time_s, 0), _LONGEST_STEP_S)
            self._charge(power_kw, step_s / HOUR_S)
            is_another_car = columns["arrival_s"] != self.cars.arrival_s
            self._delivered_kwh[is_another_car] = 0
        self._time_s = now_s
        # A car that has stopped by itself shows what it really needed.
        has_stopped = columns["wants_energy"] == 0
        still_stated_kwh = np.maximum(columns["stated_kwh"], columns["delivered_kwh"])
        wanted_kwh = np.where(has_stopped, columns["delivered_kwh"], still_stated_kwh)
        needed_kwh = wanted_kwh - self._delivered_kwh
        needed_kwh[needed_kwh < _FULL_KWH] = 0
        self.cars = replace(Cars.from_readings(columns, max_kw), needed_kwh=needed_kwh)

    def repayment_kw(self, real: Cars, now_s: float) -> float:
        """Return the steady power that brings the real cars level with these in half the time that they have left."""
        debt_kwh = float(real.needed_kwh.sum() - self.cars.needed_kwh.sum())
        if abs(debt_kwh) < _SMALLEST_DEBT_KWH:
            return 0.0
        weights_kwh = real.needed_kwh + self.cars.needed_kwh
        mean_deadline_s = float(real.deadline_s @ weights_kwh / weights_kwh.sum())
        return debt_kwh * HOUR_S / max((mean_deadline_s - now_s) / 2, INTERVAL_S)

    def _charge(self, power_kw: float, duration_h: float) -> None:
        """Give this power to the cars with the least slack."""
        order = self.cars.slack_s(0).argsort(kind="stable")
        most_kwh = np.minimum(self.cars.needed_kwh, self.cars.max_kw * duration_h)
        self._delivered_kwh[order] += first_come(most_kwh[order], power_kw * duration_h)
