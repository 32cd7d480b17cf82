"""The inputs of the bidding problem, and the schedules and bid curves that come out of it."""

from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats, Ints

_KWH_PER_MWH = 1000


@dataclass(frozen=True)
class Customers:
    """The customers that have a contract, and its terms. Every array has a row for each customer."""

    names: list[str]
    load_indices: Ints
    """Where each customer is in the feeder's list of loads."""
    curtail_max_kw: Floats
    """By customer and step, and never more than the customer's load."""
    incentive_per_mwh: Floats
    """By customer and step: what the retailer pays for energy that it curtails or discharges."""
    curtail_max_kwh: Floats
    """Over the whole day."""
    battery_max_kw: Floats
    """For charging and for discharging. It is 0 for a customer with no battery."""
    start_kwh: Floats
    """What the battery stores at the start of the day. It must stay between `min_kwh` and `max_kwh`."""
    min_kwh: Floats
    max_kwh: Floats
    efficiency: Floats
    """The battery's efficiency in one direction, so that of a round trip is its square."""


@dataclass(frozen=True)
class CustomerSchedule:
    """How the contracts are used, by customer and step. The field names are keys of result.json."""

    curtail_kw: Floats
    battery_kw: Floats
    """Positive while charging."""
    stored_kwh: Floats
    """At the end of the step."""

    @property
    def change_kw(self) -> Floats:
        """How much more each customer draws than it would with no contract in use."""
        return self.battery_kw - self.curtail_kw


@dataclass(frozen=True)
class Retailer:
    """The load-serving entity, which buys its feeder's demand on the day-ahead market and sells it at retail."""

    step_h: float
    load_kw: Floats
    """By step: the sum of the feeder's loads with no contract in use, without losses."""
    retail_per_mwh: Floats
    customers: Customers

    def demand_kw(self, schedule: CustomerSchedule) -> Floats:
        """Return what the retailer must buy in each step under this schedule."""
        demand_kw: Floats = self.load_kw + schedule.change_kw.sum(axis=0)
        return demand_kw

    def payments(self, schedule: CustomerSchedule) -> Floats:
        """Return the incentive that each customer earns over the day."""
        discharge_kw = np.maximum(-schedule.battery_kw, 0)
        paid_for_kw = schedule.curtail_kw + discharge_kw
        payments: Floats = (self.customers.incentive_per_mwh * paid_for_kw).sum(axis=1) * self.step_h / _KWH_PER_MWH
        return payments

    def profit(self, schedule: CustomerSchedule, price_per_mwh: Floats) -> float:
        """Return the day's retail sales less the purchases and the incentives, as in Ostadijafari et al.'s (21)."""
        return self._margin(self.demand_kw(schedule), price_per_mwh) - float(self.payments(schedule).sum())

    def fixed_bid_profit(self, price_per_mwh: Floats) -> float:
        """Return the day's profit if the retailer uses no contract, and buys the load whatever its price."""
        return self._margin(self.load_kw, price_per_mwh)

    def _margin(self, demand_kw: Floats, price_per_mwh: Floats) -> float:
        return float((self.retail_per_mwh - price_per_mwh) @ demand_kw) * self.step_h / _KWH_PER_MWH


@dataclass(frozen=True)
class BidCurve:
    """One step's bid, as points whose prices rise and whose volumes never do. The fields are keys of result.json."""

    price_per_mwh: Floats
    volume_kw: Floats

    def cleared_kw(self, price_per_mwh: float) -> float:
        """Return the volume bought at a clearing price: linear between the points, and constant beyond them.

        This is Ostadijafari et al.'s (13), for any number of points in place of two.
        """
        return float(np.interp(price_per_mwh, self.price_per_mwh, self.volume_kw))
