"""The one model of a house with a heat store, and its cheapest way to charge. Steps are hours, so kW are kWh."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from bspcore.arrays import Floats


@dataclass(frozen=True)
class Houses:
    """A row for each. Heat is counted as the electricity that makes it."""

    max_kw: Floats
    capacity_kwh: Floats
    start_kwh: Floats
    """These three have one column, the next two one for each hour."""
    demand_kw: Floats
    margin_kwh: Floats
    """Kept from empty and from full, for errors in the demand."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.demand_kw.shape[0], self.demand_kw.shape[1]

    @cached_property
    def used_kwh(self) -> Floats:
        return self.demand_kw.cumsum(axis=1)

    @cached_property
    def least_kwh(self) -> Floats:
        """What must have been charged by the end of each hour."""
        return self.used_kwh - self.start_kwh + self.margin_kwh

    @cached_property
    def most_kwh(self) -> Floats:
        return self.used_kwh - self.start_kwh + self.capacity_kwh - self.margin_kwh

    @cached_property
    def due_kwh(self) -> Floats:
        """As `least_kwh`, and the day ends no lower than it began, or a plan would save by robbing tomorrow."""
        return np.hstack([self.least_kwh[:, :-1], self.used_kwh[:, -1:]])

    def recoverable_kwh(self) -> tuple[Floats, Floats]:
        """Return the least and most charged by each hour from which the rest of the day can still be met."""
        full_kwh = self.max_kw * np.arange(self.shape[1])
        least_kwh = np.maximum.accumulate((self.due_kwh - full_kwh)[:, ::-1], axis=1)[:, ::-1] + full_kwh
        return least_kwh, np.minimum.accumulate(self.most_kwh[:, ::-1], axis=1)[:, ::-1]

    def cheapest_kw(self, price: Floats) -> Floats:
        """Prices are by hour, by house and hour, or stacks of either."""
        return cheapest_kw(price, self.max_kw, self.due_kwh, self.most_kwh)

    def grouped(self, count: int) -> "Houses":
        """Return fewer, larger houses, each the sum of some whose stores last alike."""
        order = np.argsort(self.used_kwh[:, -1] / self.capacity_kwh[:, 0])
        groups = np.array_split(order, min(count, len(order)))
        return Houses(*(np.array([getattr(self, f.name)[rows].sum(axis=0) for rows in groups]) for f in fields(self)))


def cheapest_kw(price: Floats, max_kw: Floats, least_kwh: Floats, most_kwh: Floats) -> Floats:
    """Buy what is due and no more. The last axis is the hours.

    Limits on running sums make a polymatroid, so filling the cheapest hour first is exact and needs no solver.
    """
    shape = np.broadcast_shapes(price.shape, max_kw.shape, least_kwh.shape)
    order, cap_kw, lacking_kwh, room_kwh = (
        np.broadcast_to(each, shape).reshape(-1, shape[-1]).copy()
        for each in (price.argsort(axis=-1, kind="stable"), max_kw, least_kwh, most_kwh)
    )
    room_kwh[:, -1] = lacking_kwh.max(axis=1, initial=0)
    charge_kw, rows, hours = np.zeros(cap_kw.shape), np.arange(len(order)), np.arange(shape[-1])
    for hour in order.T:
        is_later = hours >= hour[:, None]
        free_kwh = np.where(is_later, room_kwh, np.inf).min(axis=1) - np.where(is_later, 0, lacking_kwh).max(axis=1)
        charge_kw[rows, hour] = taken_kw = free_kwh.clip(0, cap_kw[rows, hour])
        taken_kwh = is_later * taken_kw[:, None]
        room_kwh, lacking_kwh = room_kwh - taken_kwh, lacking_kwh - taken_kwh
    return charge_kw.reshape(shape)
