"""Energy and symmetric reserve bids: the terms, a plan, and what it costs."""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from bspcore.arrays import Floats
from bspcore.services import NOMINAL_HZ, NORMAL_BAND_HZ
from bspcore.settings import Settings
from dayahead.storage.houses import Houses
from dayahead.storage.scenarios import Scenarios


class Activation(Settings):
    """What a store must be ready for, in shares of its reserve."""

    sigma: float = Field(0.2, ge=0, le=1)
    """Of an hour's mean activation."""
    bias: float = Field(0.08, ge=0, le=1)
    """By how much the activation in each direction may miss what is expected, all day."""
    endurance_h: float = Field(1.0, ge=0, le=1)
    """Of full activation, on top of that."""

    @property
    def each_way(self) -> float:
        """The expected activation in one direction."""
        return self.sigma / math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class Bids:
    energy_kw: Floats
    reserve_kw: Floats


@dataclass(frozen=True)
class ReservePlan:
    bids: Bids
    profiles_kw: Floats
    """By scenario; charge, increase and decrease; house; and hour."""

    def misses_kw(self) -> Floats:
        """How far the houses' sums are from the bids, by scenario, profile and hour."""
        bids = self.bids
        misses_kw: Floats = self.profiles_kw.sum(axis=2) - [bids.energy_kw, bids.reserve_kw, bids.reserve_kw]
        return misses_kw

    @property
    def coupling_error(self) -> float:
        """The largest miss, as a share of the mean energy bid, or in summer of 10 W a house."""
        return float(abs(self.misses_kw()).max() / max(self.bids.energy_kw.mean(), 0.01 * self.profiles_kw.shape[2]))

    def cost(self, scenarios: Scenarios, imbalance_per_mwh: float) -> float:
        """The mean. Energy off the bid pays the imbalance price; so does missing reserve, which also earns nothing."""
        misses_kw, reserve = self.misses_kw(), scenarios.reserve_per_mw_h
        short_kw = np.maximum(-misses_kw[:, 1:].min(axis=1), 0) * (reserve > 0)
        costs = (
            scenarios.spot_per_mwh * (self.bids.energy_kw + misses_kw[:, 0])
            - reserve * (self.bids.reserve_kw - short_kw)
            + imbalance_per_mwh * (abs(misses_kw[:, 0]) + short_kw)
        )
        return float(costs.sum(axis=1).mean()) / 1000


def without_reserves(charge_kw: Floats) -> ReservePlan:
    nothing = np.zeros_like(charge_kw)
    return ReservePlan(Bids(charge_kw.sum(axis=0), nothing[0]), np.array([[charge_kw, nothing, nothing]]))


def buying_patterns(scenarios: Scenarios) -> tuple[Floats, list[int]]:
    """Return each distinct set of hours in which reserve is bought, and each scenario's.

    With the bids fixed, a house's constraints differ between scenarios in nothing else.
    """
    patterns, which = np.unique(scenarios.reserve_per_mw_h > 0, axis=0, return_inverse=True)
    return patterns.astype(float), which.ravel().tolist()


def replay(houses: Houses, profiles_kw: Floats, is_bought: Floats, hz: Floats) -> tuple[Floats, Floats]:
    """Return each store's lowest and highest share, with no replanning. `hz` has a row of samples for each hour."""
    charge_kw, increase_kw, decrease_kw = profiles_kw
    share = ((hz - NOMINAL_HZ) / NORMAL_BAND_HZ).clip(-1, 1) * is_bought[:, None]
    up_h, down_h = (np.maximum(sign * share, 0).cumsum(axis=1) / hz.shape[1] for sign in (1, -1))
    gone_h = np.arange(1, hz.shape[1] + 1) / hz.shape[1]
    level_kwh = lowest_kwh = highest_kwh = houses.start_kwh
    for hour in range(len(hz)):
        within_kwh = level_kwh + (charge_kw - houses.demand_kw)[:, [hour]] * gone_h
        within_kwh += increase_kw[:, [hour]] * up_h[hour] - decrease_kw[:, [hour]] * down_h[hour]
        level_kwh = within_kwh[:, -1:]
        lowest_kwh = np.minimum(lowest_kwh, within_kwh.min(axis=1, keepdims=True))
        highest_kwh = np.maximum(highest_kwh, within_kwh.max(axis=1, keepdims=True))
    return (lowest_kwh / houses.capacity_kwh).ravel(), (highest_kwh / houses.capacity_kwh).ravel()
