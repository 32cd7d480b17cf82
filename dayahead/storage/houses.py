"""The model of a house with a heat store that every storage planner uses, and its cheapest way to charge."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bspcore.arrays import Floats

KWH_PER_MWH = 1000
"""Prices are per MWh and energies in kWh, so their product is divided by this to make money."""


@dataclass(frozen=True)
class StorageHouses:
    """Houses whose heaters charge a store, from which their heat is drawn. Every array has a row for each house.

    Heat is counted as the electricity that makes it. With charge[t] in kW, charged[t] its sum up to the end of hour t
    in kWh, and the equation numbers of Kilkki (2018), every plan obeys:

        0 <= charge[t] <= max_kw                    (3.15)
        least_kwh[t] <= charged[t] <= most_kwh[t]   (3.16), (3.17)

    We add that the day ends with the store no lower than it began, or a plan would save at tomorrow's expense.
    """

    max_kw: Floats
    """The heater's power, in one column."""
    capacity_kwh: Floats
    """The store's size, in one column."""
    start_kwh: Floats
    """What the store holds at the start of the day, in one column."""
    demand_kw: Floats
    """The forecast draw on the store, by hour."""
    margin_kwh: Floats
    """How far the store is to stay from empty and from full, by hour, for errors in that forecast."""

    @property
    def shape(self) -> tuple[int, int]:
        """The number of houses, and of hours."""
        count, hours = self.demand_kw.shape
        return count, hours

    @cached_property
    def used_kwh(self) -> Floats:
        """What has been drawn from the store by the end of each hour."""
        return self.demand_kw.cumsum(axis=1)

    @property
    def day_kwh(self) -> Floats:
        """What is drawn from the store over the whole day, in one column."""
        return self.used_kwh[:, -1:]

    @cached_property
    def least_kwh(self) -> Floats:
        """What must have been charged by the end of each hour, lest the store run empty."""
        return self.used_kwh - self.start_kwh + self.margin_kwh

    @cached_property
    def most_kwh(self) -> Floats:
        """What may have been charged by the end of each hour, lest the store overflow."""
        return self.used_kwh - self.start_kwh + self.capacity_kwh - self.margin_kwh

    @cached_property
    def due_kwh(self) -> Floats:
        """The same as `least_kwh`, except that by the last hour the whole day's use must have been put back."""
        return np.hstack([self.least_kwh[:, :-1], self.day_kwh])

    def recoverable_kwh(self) -> tuple[Floats, Floats]:
        """Return the least and the most charged by each hour from which the rest of the day can still be met.

        From the least, the heater at full power just meets all that is due later. From the most, the store never
        overflows with the heater off.
        """
        _, hours = self.shape
        at_full_power_kwh = self.max_kw * np.arange(hours)
        least_kwh = _from_each_hour_on(np.maximum, self.due_kwh - at_full_power_kwh) + at_full_power_kwh
        most_kwh = _from_each_hour_on(np.minimum, self.most_kwh)
        return least_kwh, most_kwh

    def cheapest_kw(self, price: Floats) -> Floats:
        """Return the charging that gives each house its lowest bill, which is Kilkki's (3.14).

        Prices are by hour, by house and hour, or stacks of either.
        """
        return cheapest_kw(price, self.max_kw, self.due_kwh, self.most_kwh)

    def mean_cheapest_total_kw(self, price_scenarios: Floats) -> Floats:
        """Return the houses' total by hour if each charges at its cheapest, as a mean over the price scenarios."""
        total_kw: Floats = self.cheapest_kw(price_scenarios[:, None]).sum(axis=1).mean(axis=0)
        return total_kw

    def grouped(self, count: int) -> "StorageHouses":
        """Return at most `count` larger houses, each the sum of some whose stores last about equally long."""
        fillings_a_day = self.day_kwh.ravel() / self.capacity_kwh.ravel()
        order = np.argsort(fillings_a_day)
        groups = np.array_split(order, min(count, len(order)))

        def summed(by_house: Floats) -> Floats:
            return np.array([by_house[members].sum(axis=0) for members in groups])

        return StorageHouses(
            max_kw=summed(self.max_kw),
            capacity_kwh=summed(self.capacity_kwh),
            start_kwh=summed(self.start_kwh),
            demand_kw=summed(self.demand_kw),
            margin_kwh=summed(self.margin_kwh),
        )


def cheapest_kw(price: Floats, max_kw: Floats, least_kwh: Floats, most_kwh: Floats) -> Floats:
    """Return the cheapest charging that buys what is due and no more.

        minimise    sum of price[t] * charge[t]
        subject to  0 <= charge[t] <= max_kw[t]
                    least_kwh[t] <= the sum of charge up to hour t <= most_kwh[t]
                    the sum of all charge = the greatest of least_kwh, or 0

    The last axis is the hours, and the others broadcast into problems that are solved side by side. Limits on running
    sums make a polymatroid, so filling the cheapest hour first is exact and needs no solver.
    """
    shape = np.broadcast_shapes(price.shape, max_kw.shape, least_kwh.shape)
    hour_count = shape[-1]

    def by_problem(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, shape).reshape(-1, hour_count).copy()

    cheapest_first = by_problem(price.argsort(axis=-1, kind="stable"))
    limit_kw = by_problem(max_kw)
    lacking_kwh = by_problem(least_kwh)
    headroom_kwh = by_problem(most_kwh)
    headroom_kwh[:, -1] = lacking_kwh.max(axis=1, initial=0)

    charge_kw = np.zeros(limit_kw.shape)
    problems = np.arange(len(cheapest_first))
    hours = np.arange(hour_count)
    for hour in cheapest_first.T:  # One hour for each problem.
        is_from_then_on = hours >= hour[:, None]
        later_headroom_kwh = np.where(is_from_then_on, headroom_kwh, np.inf).min(axis=1)
        # What earlier hours still lack has to be charged before this one, and takes up the same headroom.
        needed_earlier_kwh = np.where(is_from_then_on, 0, lacking_kwh).max(axis=1)
        taken_kw = (later_headroom_kwh - needed_earlier_kwh).clip(0, limit_kw[problems, hour])
        charge_kw[problems, hour] = taken_kw
        taken_kwh = is_from_then_on * taken_kw[:, None]
        headroom_kwh = headroom_kwh - taken_kwh
        lacking_kwh = lacking_kwh - taken_kwh
    return charge_kw.reshape(shape)


def _from_each_hour_on(extreme: np.ufunc, values: Floats) -> Floats:
    """Return, by house and hour, the maximum or minimum over that hour and all later ones."""
    extremes: Floats = extreme.accumulate(values[:, ::-1], axis=1)[:, ::-1]
    return extremes
