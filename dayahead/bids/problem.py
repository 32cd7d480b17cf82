"""What goes into a bid, and what comes out."""

from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats, Ints


@dataclass(frozen=True)
class Customers:
    """Those with a contract. Each array has a row for each; those by step have a column for each step."""

    names: list[str]
    loads: Ints
    """Their places among the feeder's loads."""
    curtail_max_kw: Floats
    """By step, and never more than the load."""
    incentive_per_mwh: Floats
    """By step, for curtailing and for discharging."""
    curtail_max_kwh: Floats
    battery_max_kw: Floats
    start_kwh: Floats
    min_kwh: Floats
    max_kwh: Floats
    efficiency: Floats
    """Each way."""


@dataclass(frozen=True)
class Schedule:
    """By customer and step."""

    curtail_kw: Floats
    battery_kw: Floats
    """Positive while charging."""
    stored_kwh: Floats
    """At the end of the step."""

    @property
    def change_kw(self) -> Floats:
        return self.battery_kw - self.curtail_kw


@dataclass(frozen=True)
class Market:
    step_h: float
    load_kw: Floats
    """Of the whole feeder, without losses, with no contract in use."""
    retail_per_mwh: Floats
    customers: Customers

    def demand_kw(self, schedule: Schedule) -> Floats:
        demand_kw: Floats = self.load_kw + schedule.change_kw.sum(axis=0)
        return demand_kw

    def fixed_profit(self, price_per_mwh: Floats) -> float:
        return float((self.retail_per_mwh - price_per_mwh) @ self.load_kw) * self.step_h / 1000

    def payments(self, schedule: Schedule) -> Floats:
        paid_for_kw = schedule.curtail_kw + np.maximum(-schedule.battery_kw, 0)
        payments: Floats = (self.customers.incentive_per_mwh * paid_for_kw).sum(axis=1) * self.step_h / 1000
        return payments

    def profit(self, schedule: Schedule, price_per_mwh: Floats) -> float:
        margin = float((self.retail_per_mwh - price_per_mwh) @ self.demand_kw(schedule)) * self.step_h / 1000
        return margin - float(self.payments(schedule).sum())


@dataclass(frozen=True)
class Bid:
    """Of one step. Prices rise and volumes never do; between the points it is a straight line."""

    price_per_mwh: Floats
    volume_kw: Floats

    def cleared_kw(self, price_per_mwh: float) -> float:
        return float(np.interp(price_per_mwh, self.price_per_mwh, self.volume_kw))
