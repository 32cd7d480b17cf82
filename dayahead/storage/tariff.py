"""The leader sets a day-ahead price, each house minimises its own bill, and discounts in the day cut the imbalance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.clock import stopwatch_s
from dayahead.storage.houses import Houses, cheapest_kw
from dayahead.storage.intraday import Accounts, Balancing

_GROUPS = 8
_POPULATION = 60
_GENERATIONS = 400
_DISCOUNTS_PER_MWH = np.array([0.5, 2, 5, 10, 20])


@dataclass(frozen=True)
class Limits:
    lowest: float
    highest: float
    mean: float

    def nearest(self, tariffs: Floats) -> Floats:
        """Shift each row, and clip it, until it has the mean."""
        low = self.lowest - tariffs.max(axis=-1, keepdims=True)
        high = self.highest - tariffs.min(axis=-1, keepdims=True)
        for _ in range(45):
            shift = (low + high) / 2
            is_low = (tariffs + shift).clip(self.lowest, self.highest).mean(axis=-1, keepdims=True) < self.mean
            low, high = np.where(is_low, shift, low), np.where(is_low, high, shift)
        nearest: Floats = (tariffs + high).clip(self.lowest, self.highest)
        return nearest

    def time_of_use(self, is_day: Bools) -> Floats:
        """Return two rates, as far apart as the limits allow."""
        if is_day.all() or not is_day.any():
            return np.full(len(is_day), self.mean)
        day_share = float(is_day.mean())
        apart = min((self.highest - self.mean) / (1 - day_share), (self.mean - self.lowest) / day_share)
        return self.mean + apart * (is_day - day_share)


def search_tariff(
    houses: Houses,
    spot_per_mwh: Floats,
    limits: Limits,
    rivals: Floats,
    rng: np.random.Generator,
    time_limit_s: float,
    advance: Callable[[float], None],
) -> Floats:
    """A genetic search against a few groups of houses. Its finalists and `rivals` are then tried on every house.

    One tariff gets one answer, which the aggregator buys, so of the scenarios only the mean spot price matters.
    """

    def costs(followers: Houses, tariffs: Floats) -> Floats:
        found: Floats = (followers.cheapest_kw(tariffs[:, None]).sum(axis=1) * (spot_per_mwh - tariffs)).sum(axis=1)
        return found

    groups, width = houses.grouped(_GROUPS), limits.highest - limits.lowest
    # Flatter copies of the spot price steer the houses as well, and leave more of the saving with the aggregator.
    flatter = np.geomspace(0.01, 1, 10)[:, None] * spot_per_mwh
    others = rng.uniform(limits.lowest, limits.highest, (_POPULATION, len(spot_per_mwh)))
    tariffs = limits.nearest(np.vstack([rivals, flatter, others])[:_POPULATION])
    cost, deadline_s = costs(groups, tariffs), stopwatch_s() + time_limit_s
    for generation in range(_GENERATIONS):
        mothers, fathers = (tariffs[np.minimum(*rng.integers(_POPULATION, size=(2, _POPULATION)))] for _ in range(2))
        children = mothers + rng.uniform(-0.3, 1, (_POPULATION, 1)) * (fathers - mothers)
        reach = width * 10 ** rng.uniform(-3, 0, (_POPULATION, 1))
        children += reach * rng.standard_normal(children.shape) * (rng.random(children.shape) < 0.15)
        allowed = limits.nearest(children)
        tariffs, cost = np.vstack([tariffs, allowed]), np.concatenate([cost, costs(groups, allowed)])
        fittest = cost.argsort(kind="stable")[:_POPULATION]
        tariffs, cost = tariffs[fittest], cost[fittest]
        advance((generation + 1) / _GENERATIONS)
        if stopwatch_s() > deadline_s:
            break
    finalists = np.vstack([tariffs[::6], limits.nearest(np.vstack([rivals, flatter]))])
    best: Floats = finalists[costs(houses, finalists).argmin()]
    return best


def run_day(
    houses: Houses,
    tariff: Floats,
    bought_kw: Floats,
    spot: Floats,
    surprise_kw: Floats,
    balancing: Balancing,
    *,
    discounts: bool,
) -> Accounts:
    """Each hour, some houses may get a discount: for this hour to raise their demand, or for the next to lower it."""
    count, hours = houses.shape
    prices, charge_kw = np.tile(tariff, (count, 1)), houses.cheapest_kw(tariff)
    for hour in range(hours - 1) if discounts else ():
        off_plan_kw = (charge_kw.sum(axis=0) - bought_kw)[hour:]
        offers = np.tile(prices[:, hour:], (len(_DISCOUNTS_PER_MWH), 1, 1))
        offers[:, :, int(off_plan_kw[0] + surprise_kw[hour] > 0)] -= _DISCOUNTS_PER_MWH[:, None]
        done_kwh = charge_kw[:, :hour].sum(axis=1, keepdims=True)
        least_kwh, most_kwh = houses.due_kwh[:, hour:] - done_kwh, houses.most_kwh[:, hour:] - done_kwh
        answers_kw = cheapest_kw(offers, houses.max_kw, least_kwh, most_kwh)
        margins = (prices[:, hour:] - spot[hour:]) * charge_kw[:, hour:]
        lost = (margins - (offers - spot[hour:]) * answers_kw).sum(axis=2)
        shifts_kw = answers_kw - charge_kw[:, hour:]
        # Those who would move the most in this hour get the discount first.
        order = (-abs(shifts_kw[..., 0])).argsort(axis=1, kind="stable")
        after_kw = off_plan_kw + np.take_along_axis(shifts_kw, order[..., None], axis=1).cumsum(axis=1)
        cost = balancing.expected_cost(after_kw, surprise_kw[hour])
        cost += np.take_along_axis(lost, order, axis=1).cumsum(axis=1)
        size, last = np.unravel_index(cost.argmin(), cost.shape)
        if cost[size, last] < balancing.expected_cost(off_plan_kw, surprise_kw[hour]) - 1e-6:
            chosen = order[size, : last + 1]
            prices[chosen, hour:], charge_kw[chosen, hour:] = offers[size, chosen], answers_kw[size, chosen]
    return Accounts.of(charge_kw, bought_kw, surprise_kw, spot, float((prices * charge_kw).sum()), balancing)
