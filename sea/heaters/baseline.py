"""Checks the thermostats' estimate of the houses' heat loss against the meters and the heat that the houses store."""

import numpy as np

from bspcore.times import HOUR_S

_UPDATE_EVERY_S = 10.0
_CAPACITY_DOUBT, _LOSS_DOUBT = 0.15, 0.1
"""The standard deviations of the thermostats' errors before any reading, as shares."""
_LOSS_CHANGE_PER_ROOT_H = 0.01
_LOWEST_SCALE, _HIGHEST_SCALE = 0.3, 3.0


class HeatBalance:
    """A Kalman filter on dE/dt = a (P - H) - d H, which gives the true heat loss as H (1 + d / a).

    P is the metered power. H is the heat loss and E the stored heat, both by the thermostats' own figures. The
    unknown a takes up an error in the heat capacity, and d one in the loss. A fleet that is steered to a wrong
    baseline still warms or cools, so steering cannot make that baseline look right.
    """

    def __init__(self) -> None:
        self.loss_scale = 1.0
        self._state = np.array([0.0, 1.0, 0.0])
        self._covariance = np.diag([1e12, _CAPACITY_DOUBT**2, _LOSS_DOUBT**2])
        self._drawn_kwh = self._elapsed_s = 0.0

    def add_power(self, power_kw: float, step_s: float) -> bool:
        """Return whether an update is due."""
        self._drawn_kwh += power_kw * step_s / HOUR_S
        self._elapsed_s += step_s
        return self._elapsed_s >= _UPDATE_EVERY_S

    def update(self, stored_kwh: float, loss_kw: float, thermometers_kwh2_s: float, meters_kwh2_per_s: float) -> None:
        """The last two are the variance of `stored_kwh` times the time for which its error lasts, and the variance
        that each second adds to the metered energy.
        """
        step_s = self._elapsed_s
        lost_kwh = loss_kw * step_s / HOUR_S
        transition = np.array([[1, self._drawn_kwh - lost_kwh, -lost_kwh], [0, 1, 0], [0, 0, 1]])
        wander = np.diag([meters_kwh2_per_s * step_s, 0, _LOSS_CHANGE_PER_ROOT_H**2 * step_s / HOUR_S])
        state = transition @ self._state
        covariance = transition @ self._covariance @ transition.T + wander
        gain = covariance[0] / (covariance[0, 0] + thermometers_kwh2_s / step_s + 1e-9)
        self._state = state + gain * (stored_kwh - state[0])
        self._covariance = covariance - np.outer(gain, covariance[0])
        self._drawn_kwh = self._elapsed_s = 0.0
        _, capacity_share, loss_error = self._state.tolist()
        self.loss_scale = min(max(1 + loss_error / max(capacity_share, _LOWEST_SCALE), _LOWEST_SCALE), _HIGHEST_SCALE)

    def skip(self) -> None:
        """After a gap in the readings, the stored heat is measured afresh."""
        self._covariance[0, 0] += 1e12
