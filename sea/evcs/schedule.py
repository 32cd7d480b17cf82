"""The baseline's optimisation: charge every car on time at least cost, and keep room to move both ways."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from bspcore.arrays import Floats
from bspcore.times import HOUR_S
from sea.evcs.cars import Cars

TIME_LIMIT_S = 60.0
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class ScheduleCase:
    cars: Cars
    edges_s: Floats
    limit_kw: float
    price_per_mwh: Floats
    flexibility_per_mwh: float
    """What it is worth to keep a car at half power, with the most room either way, rather than on or off."""
    reference_kw: Floats | None = None
    """An earlier plan to stay close to."""


def optimal_schedule(case: ScheduleCase) -> Floats | None:
    """Return each car's power in each step, or None if the solver has no valid answer."""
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
    # p (1 - p / most) is largest at half power. Its linear part is the same for every plan.
    stiffness = 2 * case.flexibility_per_mwh * steps_h[step] / most_kw[car, step]
    shortfall_cost = 10 * (np.abs(case.price_per_mwh).max() + 10 * case.flexibility_per_mwh + 1)
    cost = (
        (case.price_per_mwh * steps_h) @ total_kw
        + cp.sum_squares(cp.multiply(np.sqrt(stiffness), power_kw))
        + shortfall_cost * cp.sum(shortfall_kwh)
    )
    if case.reference_kw is not None:
        weight = 4 * case.flexibility_per_mwh * steps_h / case.limit_kw
        cost += cp.sum_squares(cp.multiply(np.sqrt(weight), total_kw - case.reference_kw))
    constraints = [
        power_kw <= most_kw[car, step],
        total_kw <= case.limit_kw,
        by_car @ power_kw + shortfall_kwh == due_kwh,
    ]
    cp.Problem(cp.Minimize(cost / shortfall_cost), constraints).solve(solver=cp.CLARABEL, time_limit=TIME_LIMIT_S)
    if power_kw.value is None:
        return None
    schedule_kw[car, step] = power_kw.value
    valid = (
        (np.abs(schedule_kw.clip(0, most_kw) - schedule_kw) <= _TOLERANCE).all()
        and (schedule_kw.sum(axis=0) <= case.limit_kw + _TOLERANCE).all()
        and (np.abs(schedule_kw @ steps_h + shortfall_kwh.value - due_kwh) <= _TOLERANCE).all()
    )
    return schedule_kw.clip(0) if valid else None


def even_schedule(case: ScheduleCase) -> Floats:
    """The fallback: each car at a steady power until its deadline, scaled down to the site's limit."""
    most_kw = case.cars.most_kw(case.edges_s)
    most_kwh = most_kw @ (np.diff(case.edges_s) / HOUR_S)
    due_kwh = case.cars.due_by_the_end_kwh(case.edges_s)
    schedule_kw = most_kw * (due_kwh / np.maximum(most_kwh, 1e-9)).clip(0, 1)[:, None]
    scaled_kw: Floats = schedule_kw * case.limit_kw / np.maximum(schedule_kw.sum(axis=0), case.limit_kw)
    return scaled_kw
