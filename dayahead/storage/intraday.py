"""What an imbalance is expected to cost, as the aggregator sees it in the middle of the day."""

import math
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats
from dayahead.storage.scenarios import HOUR_TO_HOUR


@dataclass(frozen=True)
class Balancing:
    per_mwh: float
    """Paid on an imbalance either way, on top of the spot price."""
    surprise_sigma_kw: float

    def expected_cost(self, off_plan_kw: Floats, surprise_now_kw: float) -> Floats:
        """Over the hours from this one on, which are the last axis. Later surprises are not known, only forecast."""
        fading = HOUR_TO_HOUR ** np.arange(off_plan_kw.shape[-1])
        variance = self.surprise_sigma_kw**2 * (1 - fading**2)
        # Within a few percent of the mean absolute value of a normal number.
        kw = np.sqrt((off_plan_kw + surprise_now_kw * fading) ** 2 + 2 / math.pi * variance)
        cost: Floats = self.per_mwh * kw.sum(axis=-1)
        return cost


@dataclass(frozen=True)
class Accounts:
    """Of one day. The aggregator's cost is net of what the households pay it."""

    aggregator_cost: float
    households_cost: float
    imbalance_kwh: float
    charge_kw: Floats
    """By house and hour."""

    @classmethod
    def of(
        cls, charge_kw: Floats, bought_kw: Floats, surprise_kw: Floats, spot: Floats, bills: float, balancing: Balancing
    ) -> "Accounts":
        """`bills` is in prices per MWh times kWh. The other customers' energy itself is passed on at cost."""
        total_kw = charge_kw.sum(axis=0)
        imbalance_kwh = float(abs(total_kw + surprise_kw - bought_kw).sum())
        cost = float(spot @ total_kw) + balancing.per_mwh * imbalance_kwh - bills
        return cls(cost / 1000, bills / 1000, imbalance_kwh, charge_kw)


def mean_accounts(days: list[Accounts]) -> dict[str, float]:
    means = {
        name: float(np.mean([getattr(day, name) for day in days]))
        for name in ("aggregator_cost", "households_cost", "imbalance_kwh")
    }
    return means | {"total_cost": means["aggregator_cost"] + means["households_cost"]}
