"""The baseline's optimisation: charge every car on time at least cost, and keep headroom both ways."""

from dataclasses import dataclass
from itertools import accumulate

import clarabel
import numpy as np
from scipy import sparse

from bspcore.arrays import Floats, Ints
from bspcore.errors import NoAnswerError
from bspcore.times import HOUR_S
from sea.evcs.cars import Cars

TIME_LIMIT_S = 60.0
_TOLERANCE = 1e-3
_SMALLEST_SCALE_KW = 1.0
_SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)


@dataclass(frozen=True)
class ScheduleCase:
    """The data of one solve. The room, the prices and the reference have a value for each step between the edges."""

    cars: Cars
    edges_s: Floats
    room_kw: Floats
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
                  + 4 F sum_t h[t] (P[t] - reference[t])^2 / R      if there is a reference, with R the largest room
                  + M sum_i shortfall[i]                            with M far above any price
        so that   0 <= p[i, t] <= most[i, t],  P[t] <= room[t]
                  sum_t h[t] p[i, t] + shortfall[i] = the energy due by the last edge,  shortfall[i] >= 0

    The second term rewards p (1 - p / most), which is largest at half power. Its linear part is left out, being the
    same for every plan that delivers the energy.
    """
    most_kw = case.cars.most_kw(case.edges_s)
    if not most_kw.any():
        return most_kw
    steps_h = np.diff(case.edges_s) / HOUR_S
    due_kwh = case.cars.due_by_the_end_kwh(case.edges_s)
    schedule_kw, shortfall_kwh = _solve(case, most_kw, steps_h, due_kwh)

    fits_cars = (np.abs(schedule_kw.clip(0, most_kw) - schedule_kw) <= _TOLERANCE).all()
    fits_site = (schedule_kw.sum(axis=0) <= case.room_kw + _TOLERANCE).all()
    adds_up = (np.abs(schedule_kw @ steps_h + shortfall_kwh - due_kwh) <= _TOLERANCE).all()
    return schedule_kw.clip(0) if fits_cars and fits_site and adds_up else None


def _solve(case: ScheduleCase, most_kw: Floats, steps_h: Floats, due_kwh: Floats) -> tuple[Floats, Floats]:
    """Return p and the shortfall. The programme goes straight to Clarabel, as modelling it took longer than the solve.

    Clarabel minimises x' Q x / 2 + c' x, so that the first rows of A x equal b and the others are at most b.
    """
    # One variable for each car and step in which it is there; most pairs are not.
    car, step = most_kw.nonzero()
    cars, of_car = np.unique(car, return_inverse=True)
    steps, of_step = np.unique(step, return_inverse=True)
    power, shortfall, total = _numbered(len(car), len(cars), len(steps))
    count = total[-1] + 1

    shortfall_cost = 10 * (np.abs(case.price_per_mwh).max() + 10 * case.flexibility_per_mwh + 1)
    linear, squared = np.zeros(count), np.zeros(count)
    linear[total] = (case.price_per_mwh * steps_h)[steps]
    linear[shortfall] = shortfall_cost
    squared[power] = 2 * case.flexibility_per_mwh * steps_h[step] / most_kw[car, step]
    if case.reference_kw is not None:
        squared[total] = 4 * case.flexibility_per_mwh * steps_h[steps] / max(case.room_kw.max(), _SMALLEST_SCALE_KW)
        linear[total] -= 2 * squared[total] * case.reference_kw[steps]

    is_charged, adds_up, fits_room, fits_car, no_discharge, no_excess = _numbered(
        len(cars), len(steps), len(steps), len(car), len(car), len(cars)
    )
    terms: list[tuple[Ints, Ints, Floats | float]] = [
        (is_charged[of_car], power, steps_h[step]),
        (is_charged, shortfall, 1.0),
        (adds_up[of_step], power, 1.0),
        (adds_up, total, -1.0),
        (fits_room, total, 1.0),
        (fits_car, power, 1.0),
        (no_discharge, power, -1.0),
        (no_excess, shortfall, -1.0),
    ]
    bounds = np.zeros(no_excess[-1] + 1)
    bounds[is_charged] = due_kwh[cars]
    bounds[fits_room] = case.room_kw[steps]
    bounds[fits_car] = most_kw[car, step]
    equalities = len(is_charged) + len(adds_up)

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.time_limit = TIME_LIMIT_S
    everything = np.arange(count)
    solution = clarabel.DefaultSolver(
        _matrix([(everything, everything, 2 * squared / shortfall_cost)]),
        linear / shortfall_cost,
        _matrix(terms),
        bounds,
        [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(bounds) - equalities)],
        settings,
    ).solve()
    if solution.status not in _SOLVED:
        raise NoAnswerError("Clarabel gave up, so each car is scheduled at a steady power.")
    values = np.array(solution.x)
    schedule_kw, shortfall_kwh = np.zeros_like(most_kw), due_kwh.copy()
    schedule_kw[car, step] = values[power]
    shortfall_kwh[cars] = values[shortfall]
    return schedule_kw, shortfall_kwh


def _numbered(*counts: int) -> list[Ints]:
    """Return consecutive blocks of indices, of these sizes."""
    return [np.arange(end - count, end) for count, end in zip(counts, accumulate(counts), strict=True)]


def _matrix(terms: list[tuple[Ints, Ints, Floats | float]]) -> sparse.csc_matrix:
    """Return the matrix that has these rows, columns and coefficients."""
    rows = np.concatenate([rows for rows, _, _ in terms])
    columns = np.concatenate([columns for _, columns, _ in terms])
    values = np.concatenate([np.full(len(rows), values) for rows, _, values in terms])
    return sparse.csc_matrix((values, (rows, columns)))


def even_schedule(case: ScheduleCase) -> Floats:
    """Return the fallback: each car at a steady power until its deadline, scaled down to the site's room."""
    most_kw = case.cars.most_kw(case.edges_s)
    most_kwh = most_kw @ (np.diff(case.edges_s) / HOUR_S)
    due_kwh = case.cars.due_by_the_end_kwh(case.edges_s)
    needed_share = (due_kwh / np.maximum(most_kwh, 1e-9)).clip(0, 1)
    schedule_kw = most_kw * needed_share[:, None]
    fitting_share = (case.room_kw / np.maximum(schedule_kw.sum(axis=0), 1e-9)).clip(0, 1)
    scaled_kw: Floats = schedule_kw * fitting_share
    return scaled_kw
