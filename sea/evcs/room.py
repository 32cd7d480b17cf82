"""How far the chargers can leave their baseline and still have every car charged on time."""

import numpy as np

from bspcore.arrays import Floats
from bspcore.times import HOUR_S
from sea.evcs.cars import Cars


def lowest_kw(cars: Cars, edges_s: Floats, limit_kw: float) -> Floats:
    """Return the power that each step may need if every car has been put off until then."""
    _, until_s = cars.windows_s(edges_s[0])
    starts_s = until_s - cars.charging_s
    must_run = (cars.needed_kwh > 0)[:, None] & (starts_s[:, None] < edges_s[1:]) & (until_s[:, None] > edges_s[:-1])
    # Behind a site limit they cannot all wait until the last moment.
    most_kwh = limit_kw * (edges_s - edges_s[0]) / HOUR_S
    due_kwh = cars.due_kwh(edges_s).sum(axis=0)
    queued_kwh = most_kwh + np.maximum.accumulate((due_kwh - most_kwh)[::-1])[::-1]
    queued = queued_kwh[1:] > due_kwh[1:] + 1e-6
    lowest: Floats = np.where(
        queued | (queued_kwh[:-1] > due_kwh[:-1] + 1e-6), limit_kw, cars.max_kw * must_run.sum(axis=0)
    )
    return np.minimum(lowest, limit_kw)


def highest_kw(cars: Cars, edges_s: Floats, limit_kw: float) -> Floats:
    """Return the power that each step can take even if every car has been at full power until then."""
    full_s = edges_s[0] + cars.charging_s
    highest: Floats = np.minimum(cars.max_kw * (full_s[:, None] >= edges_s[1:]).sum(axis=0), limit_kw)
    return highest


def drift_kw(cars: Cars, edges_s: Floats, baseline_kw: Floats, limit_kw: float) -> Floats:
    """Return the departures from the baseline that full cars or near deadlines will force."""
    steps_h = np.diff(edges_s) / HOUR_S
    planned_kwh = np.concatenate([[0], (baseline_kw * steps_h).cumsum()])
    elapsed_h = (edges_s - edges_s[0]) / HOUR_S
    possible_kwh = np.minimum(cars.needed_kwh[:, None], cars.max_kw * elapsed_h).sum(axis=0)
    due_kwh = np.minimum(cars.due_kwh(edges_s).sum(axis=0), limit_kw * elapsed_h)
    behind_kwh = np.maximum.accumulate((due_kwh - planned_kwh).clip(0))
    ahead_kwh = np.maximum.accumulate((planned_kwh - possible_kwh).clip(0))
    drift: Floats = np.diff(behind_kwh - ahead_kwh) / steps_h
    return drift
