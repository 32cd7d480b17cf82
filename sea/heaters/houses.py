"""What the heaters' aggregator believes of each house: how warm it is, what it loses, and what its thermostat wants."""

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.equipment import THERMOSTAT_BAND_C
from bspcore.thresholds import FREE
from bspcore.times import HOUR_S
from sea.controller import Snapshot
from sea.heaters.baseline import HeatBalance

_THERMOMETER_NOISE_C = 0.1
"""Assumed, for weighing thermometers against meters."""
_SMOOTHING_S, _LARGEST_GAIN = 400.0, 0.5
_OFFSET_MEMORY_S = 2 * 3600.0
_CYCLE_SPREAD_C = THERMOSTAT_BAND_C / 12**0.5
_CYCLE_S = 3600.0
_RATING_MEMORY = 0.05
_GAP_S = 9.5
_COPING_SHARE = 0.9


class Houses:
    """Temperatures count from the set-point. A house follows C dT/dt = P - rest - L T between its readings.

    Its thermostat cycles on T + missed, where `missed` is the warmth that commands have cost it, and that it makes up
    over `catch_up_s`. So that sum averages to zero whatever is commanded, which gives the thermometers' offset. It
    also tells what a house does while it is silent, and so on its own.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        columns = snapshot.columns
        self.offset_c = 0.0
        """What the thermometers show at the set-point."""
        self.calls_for_heat: Bools = columns["calls_for_heat"] > 0
        self._read_c: Floats = columns["warmth_c"].astype(np.float32)
        """The thermometers, smoothed."""
        self._missed_c: Floats = columns["missed_c"].astype(np.float32)
        self._readings = np.ones(len(self._read_c), np.float32)
        self._balance = HeatBalance()
        self._rating_scale = 1.0
        self._rating_samples = 0
        self._mean_felt_c = self._felt_weight_s = 0.0
        self._calibrate(snapshot, 1.0)

    @property
    def warmth_c(self) -> Floats:
        return self._read_c - np.float32(self.offset_c) if self.offset_c else self._read_c

    def observe(self, snapshot: Snapshot, is_on: Bools) -> None:
        """`is_on` is what the heaters were believed to be doing since the last call."""
        if snapshot.beliefs.reports.all_are_new:
            self._read_c = snapshot.columns["warmth_c"]
        else:
            self._move_forward(snapshot, is_on)
            self._take_news(snapshot)
        if snapshot.step_s > _GAP_S:
            self._balance.skip()
        if self._balance.add_power(snapshot.power_kw, snapshot.step_s):
            self._check_balance(snapshot)
            self._calibrate(snapshot, 10.0)

    def _move_forward(self, snapshot: Snapshot, is_on: Bools) -> None:
        step_s, reports = snapshot.step_s, snapshot.beliefs.reports
        c_per_kw = np.float32(step_s / HOUR_S) / self.kwh_per_c
        power_kw = self.rated_kw * is_on
        self._read_c = self._read_c + c_per_kw * (power_kw - self.rest_kw - self.loss_kw_per_c * self.warmth_c)
        if not reports.has_silent:
            return
        catch_up_s = snapshot.columns["catch_up_s"]
        self._missed_c *= 1 - step_s / np.maximum(catch_up_s, step_s)
        felt_c = self.warmth_c + self._missed_c
        calls = (felt_c < -THERMOSTAT_BAND_C / 2) | (self.calls_for_heat & (felt_c < THERMOSTAT_BAND_C / 2))
        self.calls_for_heat = np.where(reports.is_silent, calls, self.calls_for_heat)

    def _take_news(self, snapshot: Snapshot) -> None:
        columns, new = snapshot.columns, snapshot.is_unseen.nonzero()[0]
        self._readings[new] += 1
        least_gain = min(max(snapshot.beliefs.reports.period_s, snapshot.step_s) / _SMOOTHING_S, _LARGEST_GAIN)
        gain = np.maximum(1 / self._readings[new], least_gain)
        self._read_c[new] += gain * (columns["warmth_c"][new] - self._read_c[new])
        self._missed_c[new] = columns["missed_c"][new]
        self.calls_for_heat[new] = columns["calls_for_heat"][new] > 0

    def _check_balance(self, snapshot: Snapshot) -> None:
        columns, reports = snapshot.columns, snapshot.beliefs.reports
        read_c = np.where(reports.is_silent, self._read_c, columns["warmth_c"]).astype(float)
        kwh_per_c, period_s = self.kwh_per_c.astype(float), reports.period_s
        loss_kw = float(columns["rest_kw"].sum() + columns["loss_kw_per_c"] @ self.warmth_c)
        # Each heater switches twice a cycle, at an unknown moment between two readings.
        meters_kwh2_per_s = float(self.rated_kw @ self.rated_kw) * (period_s / HOUR_S) ** 2 / 12 * 2 / _CYCLE_S
        thermometers_kwh2_s = _THERMOMETER_NOISE_C**2 * float(kwh_per_c @ kwh_per_c) * max(period_s, 10)
        self._balance.update(float(kwh_per_c @ read_c), loss_kw, thermometers_kwh2_s, meters_kwh2_per_s)

    def _calibrate(self, snapshot: Snapshot, step_s: float) -> None:
        columns = snapshot.columns
        is_drawing = (columns["is_on"] > 0) & (columns["power_kw"] > 0)
        if stated_kw := float(columns["rated_kw"] @ is_drawing):
            self._rating_samples += 1
            gain = max(1 / self._rating_samples, _RATING_MEMORY)
            self._rating_scale += gain * (float(columns["power_kw"] @ is_drawing) / stated_kw - self._rating_scale)
        self.rated_kw: Floats = columns["rated_kw"] * np.float32(self._rating_scale)
        self.rest_kw: Floats = columns["rest_kw"] * np.float32(self._balance.loss_scale)
        """What each house loses at its set-point."""
        self.loss_kw_per_c: Floats = columns["loss_kw_per_c"] * np.float32(self._balance.loss_scale)
        self.kwh_per_c: Floats = columns["kwh_per_c"]
        self._learn_offset(snapshot, step_s)

    def _learn_offset(self, snapshot: Snapshot, step_s: float) -> None:
        columns = snapshot.columns
        is_cycling = (self.rest_kw > 0) & (self.rest_kw < _COPING_SHARE * self.rated_kw)
        is_telling = is_cycling & ((columns["catch_up_s"] > 0) | (columns["order"] == FREE))
        if not (houses := np.count_nonzero(is_telling)):
            return
        felt_c = float((columns["warmth_c"] + columns["missed_c"]) @ is_telling) / houses
        weight_s = step_s * houses / len(is_telling)
        self._felt_weight_s = min(self._felt_weight_s + weight_s, _OFFSET_MEMORY_S)
        self._mean_felt_c += (felt_c - self._mean_felt_c) * weight_s / self._felt_weight_s
        # The houses are anywhere in their cycles, so a mean this small may be chance.
        chance_c = 3 * _CYCLE_SPREAD_C / houses**0.5
        self.offset_c = self._mean_felt_c if abs(self._mean_felt_c) > chance_c else 0.0
