"""What the heaters' aggregator believes of each house: how warm it is, what it loses, and what its thermostat wants."""

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.equipment import HOUSE_COMFORT_C, THERMOSTAT_BAND_C
from bspcore.messages import Headroom
from bspcore.services import Direction
from bspcore.thresholds import FREE
from bspcore.times import HOUR_S
from sea.controller import Snapshot
from sea.heaters.balance import UPDATE_EVERY_S, HeatBalance

_USABLE_C = HOUSE_COMFORT_C - THERMOSTAT_BAND_C
"""How far the mean temperature may move, with every house's cycle still inside its comfort band."""
_OFFERED_SHARE = 0.7
_THERMOMETER_NOISE_C = 0.1
"""This is assumed, for weighing thermometers against meters."""
_SMOOTHING_S = 400.0
_LARGEST_STEADY_GAIN = 0.5
_OFFSET_MEMORY_S = 2 * 3600.0
_OFFSET_SIGMAS = 3
_CYCLE_SPREAD_C = THERMOSTAT_BAND_C / 12**0.5
"""The standard deviation of a temperature that is anywhere in the thermostat's band."""
_CYCLE_S = 3600.0
_RATING_GAIN = 0.05
_GAP_S = 9.5
"""A longer step means that batches were missed. The clock of the beliefs counts any longer gap as 10 s."""
_MOST_CYCLING_DUTY = 0.9
"""A heater that must run for more of the time than this may not reach its set-point."""


class Houses:
    """An observer of each house's temperature, and the thermostats' figures as the meters have corrected them.

    Temperatures count from the set-point, and are called warmth. Between its readings, a house follows

        C dT/dt = P - rest - L T

    with the heater's power P, and with C as `kwh_per_c`, rest as `rest_kw` and L as `loss_kw_per_c`.

    Its thermostat cycles on the *felt* temperature T + `missed_c`, where `missed_c` is the warmth that commands have
    cost the house, and that it makes up over `catch_up_s`. So the felt temperature averages to zero whatever is
    commanded, which gives the thermometers' offset. It also tells what a house does while it is silent, and so on its
    own.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        columns = snapshot.columns
        self.offset_c = 0.0
        """What the thermometers show at the set-point."""
        self.calls_for_heat: Bools = columns["calls_for_heat"] > 0
        """Which thermostats would have their heaters on. It is kept up only while readings come with ages."""
        self._read_c: Floats = columns["warmth_c"].astype(np.float32)
        """The thermometers, smoothed and moved forward by the model."""
        self._missed_c: Floats = columns["missed_c"].astype(np.float32)
        self._readings = np.ones(len(self._read_c), np.float32)
        self._balance = HeatBalance()
        self._rating_scale = 1.0
        self._rating_samples = 0
        self._mean_felt_c = 0.0
        self._felt_weight_s = 0.0
        self._calibrate(snapshot, step_s=1.0)

    @property
    def warmth_c(self) -> Floats:
        return self._read_c - np.float32(self.offset_c) if self.offset_c else self._read_c

    def baseline_kw(self) -> float:
        """Return the heat that the houses lose at their set-point, as far as their heaters can supply it."""
        return float(self.rest_kw.clip(0, self.rated_kw).sum())

    def headroom(self, obeys: Floats) -> tuple[Headroom, Headroom]:
        """Return the increase and the decrease that can be offered, with each house weighed by its chance of obeying.

        The mean temperature may move by U = 1 degree. In each direction, 70 % of these sums is offered:

            sustained  L U, but no more than the heaters can switch
            burst      the rest of what they can switch
            stored     C (U - the warmth already gained in that direction)
        """
        resting_kw = self.rest_kw.clip(0, self.rated_kw)
        increase = self._headroom(Direction.INCREASE, self.rated_kw - resting_kw, obeys)
        decrease = self._headroom(Direction.DECREASE, resting_kw, obeys)
        return increase, decrease

    def _headroom(self, direction: Direction, switchable_kw: Floats, obeys: Floats) -> Headroom:
        all_kw = float(switchable_kw @ obeys)
        sustained_kw = min(_USABLE_C * float(self.loss_kw_per_c @ obeys), all_kw)
        stored_kwh = float((self.kwh_per_c * obeys) @ (_USABLE_C - direction.value * self.warmth_c))
        return Headroom(
            sustained_kw=[_OFFERED_SHARE * max(sustained_kw, 0)],
            burst_kw=_OFFERED_SHARE * max(all_kw - sustained_kw, 0),
            stored_kwh=_OFFERED_SHARE * max(stored_kwh, 0),
            is_reservoir=True,
        )

    def observe(self, snapshot: Snapshot, is_on: Bools) -> None:
        """Take a snapshot. `is_on` is what the heaters were believed to be doing since the last one."""
        if snapshot.beliefs.reports.all_are_new:
            self._read_c = snapshot.columns["warmth_c"]
        else:
            self._move_forward(snapshot, is_on)
            self._take_new_readings(snapshot)
        if snapshot.step_s > _GAP_S:
            self._balance.note_gap()
        if self._balance.add_power(snapshot.power_kw, snapshot.step_s):
            self._update_balance(snapshot)
            self._calibrate(snapshot, UPDATE_EVERY_S)

    def _move_forward(self, snapshot: Snapshot, is_on: Bools) -> None:
        """Step each temperature by the model, and the thermostats of the silent houses with it."""
        step_s, reports = snapshot.step_s, snapshot.beliefs.reports
        c_per_kw = np.float32(step_s / HOUR_S) / self.kwh_per_c
        power_kw = self.rated_kw * is_on
        self._read_c = self._read_c + c_per_kw * (power_kw - self.rest_kw - self.loss_kw_per_c * self.warmth_c)
        if not reports.has_silent:
            return
        self._missed_c *= 1 - step_s / np.maximum(snapshot.columns["catch_up_s"], step_s)
        felt_c = self.warmth_c + self._missed_c
        starts = felt_c < -THERMOSTAT_BAND_C / 2
        goes_on = self.calls_for_heat & (felt_c < THERMOSTAT_BAND_C / 2)
        self.calls_for_heat = np.where(reports.is_silent, starts | goes_on, self.calls_for_heat)

    def _take_new_readings(self, snapshot: Snapshot) -> None:
        """Pull each temperature towards its new reading: as a running mean at first, and then with a steady gain."""
        columns = snapshot.columns
        new = snapshot.is_unseen.nonzero()[0]
        self._readings[new] += 1
        between_readings_s = max(snapshot.beliefs.reports.period_s, snapshot.step_s)
        steady_gain = min(between_readings_s / _SMOOTHING_S, _LARGEST_STEADY_GAIN)
        gain = np.maximum(1 / self._readings[new], steady_gain)
        self._read_c[new] += gain * (columns["warmth_c"][new] - self._read_c[new])
        self._missed_c[new] = columns["missed_c"][new]
        self.calls_for_heat[new] = columns["calls_for_heat"][new] > 0

    def _update_balance(self, snapshot: Snapshot) -> None:
        columns, reports = snapshot.columns, snapshot.beliefs.reports
        period_s = reports.period_s
        read_c = np.where(reports.is_silent, self._read_c, columns["warmth_c"]).astype(float)
        kwh_per_c = self.kwh_per_c.astype(float)
        loss_kw = float(columns["rest_kw"].sum() + columns["loss_kw_per_c"] @ self.warmth_c)
        # Each heater switches twice a cycle, at an unknown moment between two readings.
        one_switch_each_kwh2 = float(self.rated_kw @ self.rated_kw) * (period_s / HOUR_S) ** 2 / 12
        meters_kwh2_per_s = one_switch_each_kwh2 * 2 / _CYCLE_S
        thermometers_kwh2_s = _THERMOMETER_NOISE_C**2 * float(kwh_per_c @ kwh_per_c) * max(period_s, UPDATE_EVERY_S)
        self._balance.update(float(kwh_per_c @ read_c), loss_kw, thermometers_kwh2_s, meters_kwh2_per_s)

    def _calibrate(self, snapshot: Snapshot, step_s: float) -> None:
        """Scale the stated ratings to the meters of running heaters, and the stated losses by the heat balance."""
        columns = snapshot.columns
        is_drawing = (columns["is_on"] > 0) & (columns["power_kw"] > 0)
        if stated_kw := float(columns["rated_kw"] @ is_drawing):
            metered_kw = float(columns["power_kw"] @ is_drawing)
            self._rating_samples += 1
            gain = max(1 / self._rating_samples, _RATING_GAIN)
            self._rating_scale += gain * (metered_kw / stated_kw - self._rating_scale)
        self.rated_kw: Floats = columns["rated_kw"] * np.float32(self._rating_scale)
        self.rest_kw: Floats = columns["rest_kw"] * np.float32(self._balance.loss_scale)
        """What each house loses at its set-point."""
        self.loss_kw_per_c: Floats = columns["loss_kw_per_c"] * np.float32(self._balance.loss_scale)
        self.kwh_per_c: Floats = columns["kwh_per_c"]
        self._learn_offset(snapshot, step_s)

    def _learn_offset(self, snapshot: Snapshot, step_s: float) -> None:
        """Average the felt temperature of the houses in which it must be zero on the whole.

        Those are the ones whose heaters cycle, and whose thermostats count the missed warmth or have no order.
        """
        columns = snapshot.columns
        is_cycling = (self.rest_kw > 0) & (self.rest_kw < _MOST_CYCLING_DUTY * self.rated_kw)
        is_counted = is_cycling & ((columns["catch_up_s"] > 0) | (columns["order"] == FREE))
        counted = np.count_nonzero(is_counted)
        if not counted:
            return
        felt_c = float((columns["warmth_c"] + columns["missed_c"]) @ is_counted) / counted
        weight_s = step_s * counted / len(is_counted)
        self._felt_weight_s = min(self._felt_weight_s + weight_s, _OFFSET_MEMORY_S)
        self._mean_felt_c += (felt_c - self._mean_felt_c) * weight_s / self._felt_weight_s
        # The houses are anywhere in their cycles, so a mean this small may be chance.
        chance_c = _OFFSET_SIGMAS * _CYCLE_SPREAD_C / counted**0.5
        self.offset_c = self._mean_felt_c if abs(self._mean_felt_c) > chance_c else 0.0
