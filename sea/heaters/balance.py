"""Checks the thermostats' estimate of the houses' heat loss against the meters and the heat that the houses store."""

import numpy as np

from bspcore.times import HOUR_S

UPDATE_EVERY_S = 10.0
_CAPACITY_SD = 0.15
_LOSS_SD = 0.1
"""Both are the standard deviations of the thermostats' errors before any reading, as shares."""
_LOSS_CHANGE_PER_ROOT_H = 0.01
_UNKNOWN_KWH2 = 1e12
"""A variance of the stored heat so large that the next measurement replaces the estimate."""
_LOWEST_SCALE = 0.3
_HIGHEST_SCALE = 3.0


class HeatBalance:
    """A Kalman filter that finds the factor by which the thermostats misjudge the fleet's heat loss.

        dE/dt = a (P - H) - d H,  so the true loss is H (1 + d / a)

    P is the metered power (kW). H is the heat loss (kW) and E the stored heat (kWh), both by the thermostats' own
    figures. The state is (E, a, d), of which E is measured. The unknown a takes up an error in the heat capacity, and d
    one in the loss. A fleet that is steered to a wrong baseline still warms or cools, so steering cannot make that
    baseline look right.
    """

    def __init__(self) -> None:
        self.loss_scale = 1.0
        """The true loss over the stated one."""
        self._state = np.array([0.0, 1.0, 0.0])
        self._covariance = np.diag([_UNKNOWN_KWH2, _CAPACITY_SD**2, _LOSS_SD**2])
        self._drawn_kwh = 0.0
        self._elapsed_s = 0.0

    def add_power(self, power_kw: float, step_s: float) -> bool:
        """Count the metered energy of one step, and return whether an update is due."""
        self._drawn_kwh += power_kw * step_s / HOUR_S
        self._elapsed_s += step_s
        return self._elapsed_s >= UPDATE_EVERY_S

    def update(self, stored_kwh: float, loss_kw: float, thermometers_kwh2_s: float, meters_kwh2_per_s: float) -> None:
        """Predict over the time since the last update, and correct by the measured `stored_kwh`.

        `thermometers_kwh2_s` is the variance of that measurement, times the time for which its error lasts.
        `meters_kwh2_per_s` is the variance that each second adds to the metered energy.
        """
        step_s = self._elapsed_s
        lost_kwh = loss_kw * step_s / HOUR_S
        transition = np.array([[1, self._drawn_kwh - lost_kwh, -lost_kwh], [0, 1, 0], [0, 0, 1]])
        process_noise = np.diag([meters_kwh2_per_s * step_s, 0, _LOSS_CHANGE_PER_ROOT_H**2 * step_s / HOUR_S])
        state = transition @ self._state
        covariance = transition @ self._covariance @ transition.T + process_noise

        gain = covariance[0] / (covariance[0, 0] + thermometers_kwh2_s / step_s + 1e-9)
        self._state = state + gain * (stored_kwh - state[0])
        self._covariance = covariance - np.outer(gain, covariance[0])
        self._drawn_kwh = 0.0
        self._elapsed_s = 0.0

        _, capacity_share, loss_error = self._state.tolist()
        loss_scale = 1 + loss_error / max(capacity_share, _LOWEST_SCALE)
        self.loss_scale = min(max(loss_scale, _LOWEST_SCALE), _HIGHEST_SCALE)

    def note_gap(self) -> None:
        """Have the stored heat measured afresh, since the energy drawn during a gap in the readings is unknown."""
        self._covariance[0, 0] += _UNKNOWN_KWH2
