"""How far the chargers can leave their baseline and still have every car charged on time.

Each function takes the edges of some steps, the first of which is now, and the site's room in each step. It
returns a power for each step.
"""

import numpy as np

from bspcore.arrays import Floats
from bspcore.times import HOUR_S
from sea.evcs.cars import Cars

_ROUNDING_KWH = 1e-6


def lowest_kw(cars: Cars, edges_s: Floats, room_kw: Floats) -> Floats:
    """Return the power that each step may need if every car has been put off until then."""
    _, until_s = cars.windows_s(edges_s[0])
    latest_start_s = until_s - cars.charging_s
    overlaps = (latest_start_s[:, None] < edges_s[1:]) & (until_s[:, None] > edges_s[:-1])
    must_run = (cars.needed_kwh > 0)[:, None] & overlaps

    # Behind a site limit they cannot all wait until the last moment. By each edge, they must have had enough that the
    # site can still deliver what is due at every later one. Where that is more than is due, a queue fills the room.
    site_kwh = _energy_by_edge_kwh(room_kw, edges_s)
    due_kwh = cars.due_kwh(edges_s).sum(axis=0)
    worst_later_excess_kwh = np.maximum.accumulate((due_kwh - site_kwh)[::-1])[::-1]
    has_queue = site_kwh + worst_later_excess_kwh > due_kwh + _ROUNDING_KWH
    lowest: Floats = np.where(has_queue[:-1] | has_queue[1:], room_kw, cars.max_kw @ must_run)
    return np.minimum(lowest, room_kw)


def highest_kw(cars: Cars, edges_s: Floats, room_kw: Floats) -> Floats:
    """Return the power that each step can take even if every car has been at full power until then."""
    full_at_s = edges_s[0] + cars.charging_s
    still_charging = full_at_s[:, None] >= edges_s[1:]
    highest: Floats = np.minimum(cars.max_kw @ still_charging, room_kw)
    return highest


def drift_kw(cars: Cars, edges_s: Floats, baseline_kw: Floats, room_kw: Floats) -> Floats:
    """Return the departures from the baseline that near deadlines (positive) or full cars (negative) will force."""
    steps_h = np.diff(edges_s) / HOUR_S
    elapsed_h = (edges_s - edges_s[0]) / HOUR_S
    planned_kwh = _energy_by_edge_kwh(baseline_kw, edges_s)
    possible_kwh = np.minimum(cars.needed_kwh[:, None], cars.max_kw[:, None] * elapsed_h).sum(axis=0)
    due_kwh = np.minimum(cars.due_kwh(edges_s).sum(axis=0), _energy_by_edge_kwh(room_kw, edges_s))
    behind_kwh = np.maximum.accumulate((due_kwh - planned_kwh).clip(0))
    ahead_kwh = np.maximum.accumulate((planned_kwh - possible_kwh).clip(0))
    drift: Floats = np.diff(behind_kwh - ahead_kwh) / steps_h
    return drift


def _energy_by_edge_kwh(power_kw: Floats, edges_s: Floats) -> Floats:
    """Return the energy from now until each edge, at this power in each step."""
    return np.concatenate([[0], (power_kw * np.diff(edges_s)).cumsum() / HOUR_S])
