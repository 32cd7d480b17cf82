"""The baseline's optimisation: charge every car on time at least cost, and keep headroom both ways."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from bspcore.arrays import Floats
from bspcore.errors import NoAnswerError
from bspcore.times import HOUR_S
from sea.evcs.cars import Cars

TIME_LIMIT_S = 60.0
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class ScheduleCase:
    """The data of one solve. Prices and the reference have a value for each step between the edges."""

    cars: Cars
    edges_s: Floats
    limit_kw: float
    price_per_mwh: Floats
    flexibility_per_mwh: float
    """What it is worth to keep a car at half power, with the most headroom either way, rather than on or off."""
    reference_kw: Floats | None = None
    """An earlier plan to stay close to."""


def optimal_schedule(case: ScheduleCase) -> Floats | None:
    """Return each car's power in each step, or None if the solver has no valid answer.

    It is a quadratic programme over the power p[i, t] (kW) of car i in step t, which lasts h[t] hours. P[t] is the sum
    over the cars, most[i, t] is what a car can take, and F is `flexibility_per_mwh`.

        minimise  sum_t price[t] h[t] P[t]                          the cost of the energy
                  + 2 F sum_it h[t] p[i, t]^2 / most[i, t]          the loss of flexibility
                  + 4 F sum_t h[t] (P[t] - reference[t])^2 / limit  if there is a reference
                  + M sum_i shortfall[i]                            with M far above any price
        so that   0 <= p[i, t] <= most[i, t],  P[t] <= limit
                  sum_t h[t] p[i, t] + shortfall[i] = the energy due by the last edge,  shortfall[i] >= 0

    The second term rewards p (1 - p / most), which is largest at half power. Its linear part is left out, being the
    same for every plan that delivers the energy.
    """
    most_kw = case.cars.most_kw(case.edges_s)
    steps_h = np.diff(case.edges_s) / HOUR_S
    # One variable for each car and step in which it is there; most pairs are not.
    car, step = most_kw.nonzero()
    schedule_kw = np.zeros_like(most_kw)
    if not len(car):
        return schedule_kw
    pairs = np.arange(len(car))
    by_car = sparse.csr_array((steps_h[step], (car, pairs)), shape=(len(most_kw), len(car)))
    by_step = sparse.csr_array((np.ones(len(car)), (step, pairs)), shape=(len(steps_h), len(car)))
    due_kwh = case.cars.due_by_the_end_kwh(case.edges_s)

    power_kw = cp.Variable(len(car), nonneg=True)
    shortfall_kwh = cp.Variable(len(due_kwh), nonneg=True)
    total_kw = by_step @ power_kw
    flexibility_weight = 2 * case.flexibility_per_mwh * steps_h[step] / most_kw[car, step]
    shortfall_cost = 10 * (np.abs(case.price_per_mwh).max() + 10 * case.flexibility_per_mwh + 1)
    cost = (
        (case.price_per_mwh * steps_h) @ total_kw
        + cp.sum_squares(cp.multiply(np.sqrt(flexibility_weight), power_kw))
        + shortfall_cost * cp.sum(shortfall_kwh)
    )
    if case.reference_kw is not None:
        reference_weight = 4 * case.flexibility_per_mwh * steps_h / case.limit_kw
        cost += cp.sum_squares(cp.multiply(np.sqrt(reference_weight), total_kw - case.reference_kw))
    constraints = [
        power_kw <= most_kw[car, step],
        total_kw <= case.limit_kw,
        by_car @ power_kw + shortfall_kwh == due_kwh,
    ]
    problem = cp.Problem(cp.Minimize(cost / shortfall_cost), constraints)
    try:
        problem.solve(solver=cp.CLARABEL, time_limit=TIME_LIMIT_S)
    except cp.SolverError as error:
        raise NoAnswerError("Clarabel gave up, so each car is scheduled at a steady power.") from error
    if power_kw.value is None:
        return None
    schedule_kw[car, step] = power_kw.value

    fits_cars = (np.abs(schedule_kw.clip(0, most_kw) - schedule_kw) <= _TOLERANCE).all()
    fits_site = (schedule_kw.sum(axis=0) <= case.limit_kw + _TOLERANCE).all()
    adds_up = (np.abs(schedule_kw @ steps_h + shortfall_kwh.value - due_kwh) <= _TOLERANCE).all()
    return schedule_kw.clip(0) if fits_cars and fits_site and adds_up else None


def even_schedule(case: ScheduleCase) -> Floats:
    """Return the fallback: each car at a steady power until its deadline, scaled down to the site's limit."""
    most_kw = case.cars.most_kw(case.edges_s)
    most_kwh = most_kw @ (np.diff(case.edges_s) / HOUR_S)
    due_kwh = case.cars.due_by_the_end_kwh(case.edges_s)
    needed_share = (due_kwh / np.maximum(most_kwh, 1e-9)).clip(0, 1)
    schedule_kw = most_kw * needed_share[:, None]
    scaled_kw: Floats = schedule_kw * case.limit_kw / np.maximum(schedule_kw.sum(axis=0), case.limit_kw)
    return scaled_kw
