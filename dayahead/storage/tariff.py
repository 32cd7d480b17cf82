"""Steers households by price: a tariff that is set the day before, and discounts in the day that cut the imbalance.

This is the leader-follower game of Kilkki (2018, section 3.2.1). The aggregator sets the price, and each house answers
with the charging that minimises its own bill.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.clock import stopwatch_s
from dayahead.storage.houses import StorageHouses, cheapest_kw
from dayahead.storage.intraday import DayCosts, ImbalanceModel, settle_day

_BISECTIONS = 45

_GROUPS = 8
"""During the search, the houses are merged into at most this many."""
_POPULATION = 60
_GENERATIONS = 400
_FINALIST_STRIDE = 6
"""Every sixth tariff of the last generation is tried on all the houses."""
_SPOT_SCALES = np.geomspace(0.01, 1, 10)
_CROSSOVER_RANGE = (-0.3, 1)
"""Where a child lies on the line through its parents, with the first at 0 and the second at 1."""
_MUTATION_CHANCE = 0.15
"""For each hour of a child."""
_MUTATION_DECADES = (-3, 0)
"""The size of a child's mutations is log-uniform, from a thousandth of the allowed range of prices to all of it."""

_DISCOUNTS_PER_MWH = np.array([0.5, 2, 5, 10, 20])
_SMALLEST_SAVING = 1e-6


@dataclass(frozen=True)
class TariffLimits:
    """The range of a tariff's prices per MWh, (3.11), and their mean, (3.12). The fields are keys of result.json."""

    lowest: float
    highest: float
    mean: float

    def nearest(self, tariffs: Floats) -> Floats:
        """Return the nearest allowed tariff to each row: shifted and then clipped, so that it has the mean."""
        low_shift = self.lowest - tariffs.max(axis=-1, keepdims=True)
        high_shift = self.highest - tariffs.min(axis=-1, keepdims=True)
        for _ in range(_BISECTIONS):
            shift = (low_shift + high_shift) / 2
            is_too_low = (tariffs + shift).clip(self.lowest, self.highest).mean(axis=-1, keepdims=True) < self.mean
            low_shift = np.where(is_too_low, shift, low_shift)
            high_shift = np.where(is_too_low, high_shift, shift)
        nearest: Floats = (tariffs + high_shift).clip(self.lowest, self.highest)
        return nearest

    def time_of_use(self, is_day: Bools) -> Floats:
        """Return a tariff with a day rate and a lower night rate, as far apart as the limits allow."""
        if is_day.all() or not is_day.any():
            return np.full(len(is_day), self.mean)
        day_share = float(is_day.mean())
        gap_at_highest = (self.highest - self.mean) / (1 - day_share)
        gap_at_lowest = (self.mean - self.lowest) / day_share
        return self.mean + min(gap_at_highest, gap_at_lowest) * (is_day - day_share)


def search_tariff(
    houses: StorageHouses,
    spot_per_mwh: Floats,
    limits: TariffLimits,
    rivals: Floats,
    rng: np.random.Generator,
    time_limit_s: float,
    progress: Callable[[float], None],
) -> Floats:
    """Return the best tariff that a genetic search finds, as a price per MWh for each hour t.

        minimise    sum over houses and hours of (spot[t] - tariff[t]) * charge[t]     (3.1)
        subject to  each house's charge in kW is its cheapest under the tariff         (3.2) to (3.5)
                    the tariff keeps to `limits`                                       (3.11), (3.12)

    Kilkki (2018) has a tariff for each price scenario. Here one tariff serves all, so it gets one answer, which the
    aggregator buys. The imbalance in (3.1) then does not depend on it, and only the mean spot price matters.

    The search runs against a few groups of houses. Its finalists are then tried on every house beside `rivals`, the
    tariffs that the result should be no worse than once they are brought within the limits.
    """
    groups = houses.grouped(_GROUPS)
    # Flatter copies of the spot price steer the houses as well, and leave more of the saving with the aggregator.
    flatter = _SPOT_SCALES[:, None] * spot_per_mwh
    at_random = rng.uniform(limits.lowest, limits.highest, (_POPULATION, len(spot_per_mwh)))
    tariffs = limits.nearest(np.vstack([rivals, flatter, at_random])[:_POPULATION])
    costs = _aggregator_costs(groups, tariffs, spot_per_mwh)
    deadline_s = stopwatch_s() + time_limit_s
    for generation in range(_GENERATIONS):
        children = _breed(tariffs, limits, rng)
        tariffs = np.vstack([tariffs, children])
        costs = np.concatenate([costs, _aggregator_costs(groups, children, spot_per_mwh)])
        fittest = costs.argsort(kind="stable")[:_POPULATION]
        tariffs = tariffs[fittest]
        costs = costs[fittest]
        progress((generation + 1) / _GENERATIONS)
        if stopwatch_s() > deadline_s:
            break
    finalists = np.vstack([tariffs[::_FINALIST_STRIDE], limits.nearest(np.vstack([rivals, flatter]))])
    best: Floats = finalists[_aggregator_costs(houses, finalists, spot_per_mwh).argmin()]
    return best


def _aggregator_costs(houses: StorageHouses, tariffs: Floats, spot_per_mwh: Floats) -> Floats:
    """Return, for each tariff, what the houses' answer to it costs on the spot market less what they pay for it."""
    total_kw = houses.cheapest_kw(tariffs[:, None]).sum(axis=1)
    costs: Floats = (total_kw * (spot_per_mwh - tariffs)).sum(axis=1)
    return costs


def _breed(tariffs: Floats, limits: TariffLimits, rng: np.random.Generator) -> Floats:
    """Return a generation of allowed tariffs, each a mutated blend of two parents."""
    first_parents = _pick_parents(tariffs, rng)
    second_parents = _pick_parents(tariffs, rng)
    blend = rng.uniform(*_CROSSOVER_RANGE, (_POPULATION, 1))
    children = first_parents + blend * (second_parents - first_parents)
    mutation_sigma = (limits.highest - limits.lowest) * 10 ** rng.uniform(*_MUTATION_DECADES, (_POPULATION, 1))
    mutations = mutation_sigma * rng.standard_normal(children.shape)
    is_mutated = rng.random(children.shape) < _MUTATION_CHANCE
    return limits.nearest(np.where(is_mutated, children + mutations, children))


def _pick_parents(tariffs: Floats, rng: np.random.Generator) -> Floats:
    """Return the earlier of two random tariffs for each child. From the second generation on, that is the cheaper."""
    one, other = rng.integers(_POPULATION, size=(2, _POPULATION))
    parents: Floats = tariffs[np.minimum(one, other)]
    return parents


def run_day(
    houses: StorageHouses,
    tariff: Floats,
    bought_kw: Floats,
    spot_per_mwh: Floats,
    load_error_kw: Floats,
    imbalance: ImbalanceModel,
    *,
    discounts: bool,
) -> DayCosts:
    """Return the costs of one day under a tariff. With `discounts`, some houses may get one in each hour."""
    count, hours = houses.shape
    prices = np.tile(tariff, (count, 1))
    charge_kw = houses.cheapest_kw(tariff)
    if discounts:
        for hour in range(hours - 1):
            off_plan_kw = (charge_kw.sum(axis=0) - bought_kw)[hour:]
            _give_discount(houses, prices, charge_kw, hour, off_plan_kw, spot_per_mwh, load_error_kw[hour], imbalance)
    bills = float((prices * charge_kw).sum())
    return settle_day(charge_kw, bought_kw, load_error_kw, spot_per_mwh, bills, imbalance)


def _give_discount(
    houses: StorageHouses,
    prices: Floats,
    charge_kw: Floats,
    hour: int,
    off_plan_kw: Floats,
    spot_per_mwh: Floats,
    load_error_now_kw: float,
    imbalance: ImbalanceModel,
) -> None:
    """Give the best discount of this hour, if any pays, by changing `prices` and `charge_kw` from the hour on.

    A discount on this hour raises the demand now, and one on the next hour lowers it. As in Kilkki's (3.13), the choice
    is of its size and of how many houses get it. It minimises the margin that the aggregator loses plus the expected
    cost of imbalance, which here counts for the rest of the day, so that the rebound is included.
    """
    draws_too_much = off_plan_kw[0] + load_error_now_kw > 0
    hours_ahead = 1 if draws_too_much else 0
    # From here on, arrays are by size of discount, house, and hour from this one on.
    offers = np.tile(prices[:, hour:], (len(_DISCOUNTS_PER_MWH), 1, 1))
    offers[:, :, hours_ahead] -= _DISCOUNTS_PER_MWH[:, None]
    charged_kwh = charge_kw[:, :hour].sum(axis=1, keepdims=True)
    least_kwh = houses.due_kwh[:, hour:] - charged_kwh
    most_kwh = houses.most_kwh[:, hour:] - charged_kwh
    answers_kw = cheapest_kw(offers, houses.max_kw, least_kwh, most_kwh)
    shifts_kw = answers_kw - charge_kw[:, hour:]
    margin_before = (prices[:, hour:] - spot_per_mwh[hour:]) * charge_kw[:, hour:]
    margin_after = (offers - spot_per_mwh[hour:]) * answers_kw
    lost_margin = (margin_before - margin_after).sum(axis=2)

    # The houses that would move the most in this hour get the discount first, so running sums cover every number.
    queue = (-abs(shifts_kw[..., 0])).argsort(axis=1, kind="stable")
    off_plan_after_kw = off_plan_kw + np.take_along_axis(shifts_kw, queue[..., None], axis=1).cumsum(axis=1)
    costs = imbalance.expected_cost(off_plan_after_kw, load_error_now_kw)
    costs += np.take_along_axis(lost_margin, queue, axis=1).cumsum(axis=1)
    size, last_in_queue = np.unravel_index(costs.argmin(), costs.shape)
    if costs[size, last_in_queue] < imbalance.expected_cost(off_plan_kw, load_error_now_kw) - _SMALLEST_SAVING:
        chosen = queue[size, : last_in_queue + 1]
        prices[chosen, hour:] = offers[size, chosen]
        charge_kw[chosen, hour:] = answers_kw[size, chosen]
