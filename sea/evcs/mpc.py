"""The model predictive controller: which car charges now, so that the fleet tracks and everybody is on time."""

import math
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats, Ints
from bspcore.errors import NoAnswerError
from bspcore.times import HOUR_S
from dayahead.program import Program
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
    room_kw: Floats
    """The most that the cars may draw together in each step."""
    order: Ints
    """The cars that want energy, in the order in which it is their turn."""


def first_minute_kw(case: MpcCase) -> Floats | None:
    """Return each car's power for the coming minute, or None if the solver has no valid answer.

    It is a linear programme over the power p[i, t] (kW) of car i in step t, which lasts h[t] hours.

        minimise  100 sum_i shortfall[i] + sum_t c[t] h[t] |sum_i p[i, t] - target[t]| - sum_it r[i, t] h[t] p[i, t]
        so that   0 <= p[i, t] <= what car i can take in step t
                  sum_i p[i, t] <= room[t]
                  sum_t h[t] p[i, t] + shortfall[i] >= due[i],  with shortfall[i] >= 0
                  sum_t h[t] p[i, t] <= needed[i]

    `due` is the energy (kWh) that a car must have by the end of the last step. The cost c of an error falls from 10 to
    1 over the steps. The reward r settles which cars charge, and when. Only the first step of the answer is used.
    """
    cars = case.cars.only(case.order)
    count, steps = len(case.order), len(_STEPS_H)
    edges_s = case.now_s + EDGES_S
    most_kw = cars.most_kw(edges_s)
    # One variable for each car and step in which it is there.
    car, step = most_kw.nonzero()
    reward = _reward_per_kwh(cars, case.target_kw[0]) * _STEPS_H

    program = Program()
    power_kw = program.columns(len(car), highest=most_kw[car, step], cost=-reward[car, step])
    shortfall_kwh = program.columns(count, cost=_SHORTFALL_COST)
    above_kw = program.columns(steps, cost=_ERROR_COST * _STEPS_H)
    below_kw = program.columns(steps, cost=_ERROR_COST * _STEPS_H)
    tracks = program.rows(steps, case.target_kw, case.target_kw, (above_kw, -1.0), (below_kw, 1.0))
    fits_room = program.rows(steps, -math.inf, case.room_kw)
    # No shortfall is worth having beyond what is due, so one row holds both bounds on a car's energy.
    is_charged = program.rows(count, cars.due_by_the_end_kwh(edges_s), cars.needed_kwh, (shortfall_kwh, 1.0))
    program.add(tracks[step], power_kw, 1.0)
    program.add(fits_room[step], power_kw, 1.0)
    program.add(is_charged[car], power_kw, _STEPS_H[step])
    if program.solve(TIME_LIMIT_S) == math.inf:
        raise NoAnswerError("HiGHS gave up, so the cars with the least slack are served first.")

    is_first = step == 0
    first_kw = np.zeros(count)
    first_kw[car[is_first]] = program.x[power_kw[is_first]]
    fits_cars = ((first_kw >= -_TOLERANCE_KW) & (first_kw <= most_kw[:, 0] + _TOLERANCE_KW)).all()
    fits_site = first_kw.sum() <= case.room_kw[0] + _TOLERANCE_KW
    if not (fits_cars and fits_site):
        return None
    by_charger_kw = np.zeros(len(case.cars.needed_kwh))
    by_charger_kw[case.order] = first_kw
    return by_charger_kw


def _reward_per_kwh(cars: Cars, target_kw: float) -> Floats:
    """Return r by car and step. It is higher for earlier steps, and for the cars that are listed first."""
    reward = np.outer(np.linspace(1, _LAST_IN_ORDER_SHARE, len(cars.max_kw)), _EARLINESS_REWARD)
    has_its_turn = cars.max_kw.cumsum() - cars.max_kw < target_kw
    reward[has_its_turn, 0] += _TURN_REWARD
    return reward
