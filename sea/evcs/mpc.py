"""The model predictive controller: which car charges now, so that the fleet tracks and everybody is on time."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from bspcore.arrays import Floats, Ints
from bspcore.errors import NoAnswerError
from bspcore.times import HOUR_S
from sea.evcs.cars import Cars

TIME_LIMIT_S = 20.0
EDGES_S = 60.0 * np.array([0, 1, 5, 15, 30, 60, 120, 180, 300, 480, 720, 1440])
"""The edges of the steps, counted from now. They are fine at first and coarse later, and make a day in all."""

_STEPS_H = np.diff(EDGES_S) / HOUR_S
# Costs per kWh. A driver left short outweighs any error, and an error now outweighs one later.
_SHORTFALL_COST = 100.0
_ERROR_COST = np.geomspace(10, 1, len(_STEPS_H))
_EARLINESS_REWARD = np.geomspace(0.1, 0.001, len(_STEPS_H))
_LAST_IN_ORDER_SHARE = 0.1
_TURN_REWARD = 1.5
"""This keeps the first minute with the cars whose turn it is, unless that costs somebody dearly."""
_TOLERANCE_KW = 1e-3


@dataclass(frozen=True)
class MpcCase:
    """The data of one solve."""

    now_s: float
    cars: Cars
    target_kw: Floats
    """The site's power to track in each step."""
    order: Ints
    """The cars that want energy, in the order in which it is their turn."""


class Mpc:
    """A linear programme over the power p[i, t] (kW) of car i in step t, which lasts h[t] hours.

        minimise  100 sum_i shortfall[i] + sum_t c[t] h[t] |sum_i p[i, t] - target[t]| - sum_it r[i, t] h[t] p[i, t]
        so that   0 <= p[i, t] <= what car i can take in step t
                  sum_i p[i, t] <= the site's limit
                  due[i] - shortfall[i] <= sum_t h[t] p[i, t] <= needed[i],  with shortfall[i] >= 0

    `due` is the energy (kWh) that a car must have by the end of the last step. The cost c of an error falls from 10 to
    1 over the steps. The reward r settles which cars charge, and when. Only the first step of the answer is used.

    The problem is built once for a site, and each solve only sets its parameters.
    """

    def __init__(self, count: int, limit_kw: float) -> None:
        shape = (count, len(_STEPS_H))
        self._limit_kw = limit_kw
        self._most_kw = cp.Parameter(shape, nonneg=True)
        self._due_kwh = cp.Parameter(count, nonneg=True)
        self._needed_kwh = cp.Parameter(count, nonneg=True)
        self._target_kw = cp.Parameter(len(_STEPS_H))
        self._reward = cp.Parameter(shape)
        self._power_kw = cp.Variable(shape, nonneg=True)
        shortfall_kwh = cp.Variable(count, nonneg=True)
        total_kw = cp.sum(self._power_kw, axis=0)
        energy_kwh = self._power_kw @ _STEPS_H
        cost = (
            _SHORTFALL_COST * cp.sum(shortfall_kwh)
            + (_ERROR_COST * _STEPS_H) @ cp.abs(total_kw - self._target_kw)
            - cp.sum(cp.multiply(self._reward, self._power_kw))
        )
        constraints = [
            self._power_kw <= self._most_kw,
            total_kw <= limit_kw,
            energy_kwh + shortfall_kwh >= self._due_kwh,
            energy_kwh <= self._needed_kwh,
        ]
        self._problem = cp.Problem(cp.Minimize(cost), constraints)

    def solve(self, case: MpcCase) -> Floats | None:
        """Return each car's power for the coming minute, or None if the solver has no valid answer."""
        edges_s = case.now_s + EDGES_S
        most_kw = case.cars.most_kw(edges_s)
        self._most_kw.value = most_kw
        self._due_kwh.value = case.cars.due_by_the_end_kwh(edges_s)
        self._needed_kwh.value = case.cars.needed_kwh
        self._target_kw.value = case.target_kw
        self._reward.value = _reward_per_kwh(case) * _STEPS_H
        try:
            # A warm start makes HiGHS skip its presolve, which doubles the time.
            self._problem.solve(solver=cp.HIGHS, warm_start=False, time_limit=TIME_LIMIT_S)
        except cp.SolverError as error:
            raise NoAnswerError("HiGHS gave up, so the cars with the least slack are served first.") from error
        if self._power_kw.value is None:
            return None
        power_kw: Floats = self._power_kw.value[:, 0]
        fits_cars = ((power_kw >= -_TOLERANCE_KW) & (power_kw <= most_kw[:, 0] + _TOLERANCE_KW)).all()
        fits_site = power_kw.sum() <= self._limit_kw + _TOLERANCE_KW
        return power_kw if fits_cars and fits_site else None


def _reward_per_kwh(case: MpcCase) -> Floats:
    """Return r by car and step. It is higher for earlier steps, and for cars that come earlier in the order."""
    reward = np.zeros((len(case.cars.needed_kwh), len(_STEPS_H)))
    reward[case.order] = np.outer(np.linspace(1, _LAST_IN_ORDER_SHARE, len(case.order)), _EARLINESS_REWARD)
    whole_cars, part_of_one = divmod(max(case.target_kw[0], 0), case.cars.max_kw)
    cars_in_turn = int(whole_cars) + 1 if part_of_one > 0 else int(whole_cars)
    reward[case.order[:cars_in_turn], 0] += _TURN_REWARD
    return reward
