"""What the aggregator expects its imbalance to cost while a day runs, and what the day has cost once it is over.

The imbalance is what its houses and its other customers draw, less what it bought the day before.
"""

import math
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats
from dayahead.storage.houses import KWH_PER_MWH
from dayahead.storage.scenarios import HOURLY_CORRELATION


@dataclass(frozen=True)
class ImbalanceModel:
    """The price of imbalance, and the size of the errors in the other customers' load that cause it."""

    per_mwh: float
    """Paid on an imbalance either way, on top of the spot price."""
    load_error_sigma_kw: float

    def expected_cost(self, off_plan_kw: Floats, load_error_now_kw: float) -> Floats:
        """Return the expected cost of imbalance for the rest of the day, as a price per MWh times kWh.

        `off_plan_kw` is how much more the houses will draw than was bought; its last axis is the hours from this one
        on. Only this hour's load error is known. With r its correlation from hour to hour, k hours later:

            mean = off_plan[k] + load_error_now * r^k
            variance = sigma^2 * (1 - r^(2k))
            expected |imbalance| = sqrt(mean^2 + 2 / pi * variance)

        The last line is within a few percent of the mean absolute value of a normal number.
        """
        correlation = HOURLY_CORRELATION ** np.arange(off_plan_kw.shape[-1])
        mean_kw = off_plan_kw + load_error_now_kw * correlation
        variance_kw2 = self.load_error_sigma_kw**2 * (1 - correlation**2)
        imbalance_kw = np.sqrt(mean_kw**2 + 2 / math.pi * variance_kw2)
        cost: Floats = self.per_mwh * imbalance_kw.sum(axis=-1)
        return cost


@dataclass(frozen=True)
class DayCosts:
    """What one day cost the aggregator and its households, and the charging that led to it."""

    aggregator_cost: float
    """Energy and imbalance, less what the households pay. Below 0 it is a profit."""
    households_cost: float
    imbalance_kwh: float
    charge_kw: Floats
    """By house and hour."""


def settle_day(
    charge_kw: Floats,
    bought_kw: Floats,
    load_error_kw: Floats,
    spot_per_mwh: Floats,
    bills: float,
    imbalance: ImbalanceModel,
) -> DayCosts:
    """Return the costs of a day that is over. `bills` is what the households pay, as prices per MWh times kWh.

    The other customers' energy is passed on to them at cost, so only the imbalance that they cause counts.
    """
    total_kw = charge_kw.sum(axis=0)
    imbalance_kwh = float(abs(total_kw + load_error_kw - bought_kw).sum())
    aggregator_cost = float(spot_per_mwh @ total_kw) + imbalance.per_mwh * imbalance_kwh - bills
    return DayCosts(aggregator_cost / KWH_PER_MWH, bills / KWH_PER_MWH, imbalance_kwh, charge_kw)


def mean_costs(days: list[DayCosts]) -> dict[str, float]:
    """Return the means over some days, by their keys in result.json."""
    aggregator_cost = float(np.mean([day.aggregator_cost for day in days]))
    households_cost = float(np.mean([day.households_cost for day in days]))
    return {
        "aggregator_cost": aggregator_cost,
        "households_cost": households_cost,
        "imbalance_kwh": float(np.mean([day.imbalance_kwh for day in days])),
        "total_cost": aggregator_cost + households_cost,
    }
