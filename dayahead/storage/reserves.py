"""The problem of bidding energy and symmetric reserve (FCR-N) for a day, its plans, and what they cost.

The bids are made before prices are known, so they are the same in every scenario. For each scenario, house and hour t,
with powers in kW and the equation numbers of Kilkki (2018):

    energy[t], reserve[t]      the bids
    charge[t]                  the house's planned power
    increase[t], decrease[t]   how far it stands ready to move from that
    bought[t]                  1 if the scenario's reserve price is above 0, and otherwise 0                  (3.49)

    minimise    sum of (mean spot price * energy - mean reserve price * reserve)                              (3.43)
    subject to  all powers >= 0,  charge + increase <= max_kw,  decrease <= charge                  (3.44) to (3.46)
                the houses' sum of charge = energy,  of increase = reserve,  of decrease = reserve            (3.51)
                charged[t] - deviation[t] - endurance_h * bought * decrease >= least_kwh[t]                   (3.47)
                charged[t] + deviation[t] + endurance_h * bought * increase <= most_kwh[t]                    (3.47)
                charged[last hour] = day_kwh

    where, in kWh and summed up to hour t,
                charged[t] = sum of (charge + each_way * bought * (increase - decrease))                      (3.48)
                deviation[t] = sum of bias * bought * (increase + decrease)

The thesis keeps a store within its limits only on average. The deviation, the endurance, the margin for errors in the
demand and the last constraint are ours.

This is the first stage. In the second, the bids are fixed and the houses come as near to them as they can.
"""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from bspcore.arrays import Floats
from bspcore.services import NOMINAL_HZ, NORMAL_BAND_HZ
from bspcore.settings import Settings
from dayahead.storage.houses import KWH_PER_MWH, StorageHouses
from dayahead.storage.scenarios import Scenarios

# A house has three profiles: its charge, its increase and its decrease. These index an axis that holds them.
PROFILE_COUNT = 3
CHARGE = 0
BOTH_DIRECTIONS = slice(1, PROFILE_COUNT)

SMALLEST_TYPICAL_KW = 0.01
"""Errors are measured against a house's mean power, or against this in summer, when there is hardly any."""


class ActivationAllowance(Settings):
    """How much activation a store must be ready for, in shares of its reserve."""

    sigma: float = Field(0.2, ge=0, le=1)
    """The standard deviation of an hour's mean activation."""
    bias: float = Field(0.08, ge=0, le=1)
    """By how much the activation in each direction may miss what is expected, all day long."""
    endurance_h: float = Field(1.0, ge=0, le=1)
    """How long a full activation may last on top of that."""

    @property
    def each_way(self) -> float:
        """The expected activation in one direction: the mean of a normal number's positive part."""
        return self.sigma / math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class EnergyReserveBids:
    """What the aggregator bids for all its houses together, by hour."""

    energy_kw: Floats
    reserve_kw: Floats
    """The same capacity is offered in both directions."""

    @property
    def by_profile_kw(self) -> Floats:
        """What the houses' charge, increase and decrease should each sum to, by hour."""
        return np.array([self.energy_kw, self.reserve_kw, self.reserve_kw])


@dataclass(frozen=True)
class ReservePlan:
    """The bids, and each house's part in them."""

    bids: EnergyReserveBids
    profiles_kw: Floats
    """By scenario, profile (charge, increase, decrease), house and hour."""

    @classmethod
    def without_reserves(cls, charge_kw: Floats) -> "ReservePlan":
        """Return the plan that buys this charging, by house and hour, in every scenario and offers no reserve."""
        energy_kw = charge_kw.sum(axis=0)
        no_reserve_kw = np.zeros_like(charge_kw)
        bids = EnergyReserveBids(energy_kw, reserve_kw=np.zeros_like(energy_kw))
        return cls(bids, np.array([[charge_kw, no_reserve_kw, no_reserve_kw]]))

    def misses_kw(self) -> Floats:
        """Return how far the houses' sums are above the bids, by scenario, profile and hour."""
        misses_kw: Floats = self.profiles_kw.sum(axis=2) - self.bids.by_profile_kw
        return misses_kw

    @property
    def coupling_error(self) -> float:
        """The largest miss either way, as a share of the mean energy bid."""
        _, _, house_count, _ = self.profiles_kw.shape
        typical_kw = max(self.bids.energy_kw.mean(), SMALLEST_TYPICAL_KW * house_count)
        return float(abs(self.misses_kw()).max() / typical_kw)

    def cost(self, scenarios: Scenarios, imbalance_per_mwh: float) -> float:
        """Return the day's cost of energy less its income from reserve, as a mean over the scenarios.

        Energy off the bid pays the imbalance price as well. So does missing reserve, which also earns nothing.
        """
        misses_kw = self.misses_kw()
        off_bid_kw = misses_kw[:, CHARGE]
        weaker_direction_kw = misses_kw[:, BOTH_DIRECTIONS].min(axis=1)
        missing_reserve_kw = np.where(scenarios.reserve_per_mw_h > 0, np.maximum(-weaker_direction_kw, 0), 0)

        energy_cost = scenarios.spot_per_mwh * (self.bids.energy_kw + off_bid_kw)
        reserve_income = scenarios.reserve_per_mw_h * (self.bids.reserve_kw - missing_reserve_kw)
        imbalance_cost = imbalance_per_mwh * (abs(off_bid_kw) + missing_reserve_kw)
        return float((energy_cost - reserve_income + imbalance_cost).sum(axis=1).mean()) / KWH_PER_MWH


def buying_patterns(scenarios: Scenarios) -> tuple[Floats, list[int]]:
    """Return the distinct rows of `bought` by hour, called patterns, and the index of each scenario's pattern.

    A house's constraints differ between scenarios in nothing else, so the solvers plan once for each pattern.
    """
    patterns, pattern_of_scenario = np.unique(scenarios.reserve_per_mw_h > 0, axis=0, return_inverse=True)
    return patterns.astype(float), pattern_of_scenario.ravel().tolist()


def replay(houses: StorageHouses, profiles_kw: Floats, bought: Floats, hz: Floats) -> tuple[Floats, Floats]:
    """Return each store's lowest and highest state of charge if it follows a measured frequency with no replanning.

    `profiles_kw` and `bought` are those of one scenario, and `hz` has a row of samples for each hour. A state of charge
    below 0 or above 1 shows a store that would have run empty or overflowed.
    """
    charge_kw, increase_kw, decrease_kw = profiles_kw
    hours, samples = hz.shape
    activation = ((hz - NOMINAL_HZ) / NORMAL_BAND_HZ).clip(-1, 1) * bought[:, None]
    # From the start of each hour to each of its samples: the time gone by, and its equivalent at full activation.
    elapsed_h = np.arange(1, samples + 1) / samples
    increased_h = np.maximum(activation, 0).cumsum(axis=1) / samples
    decreased_h = np.maximum(-activation, 0).cumsum(axis=1) / samples

    net_kw = charge_kw - houses.demand_kw
    hour_start_kwh = lowest_kwh = highest_kwh = houses.start_kwh
    for hour in range(hours):
        stored_kwh = hour_start_kwh + net_kw[:, [hour]] * elapsed_h
        stored_kwh += increase_kw[:, [hour]] * increased_h[hour] - decrease_kw[:, [hour]] * decreased_h[hour]
        lowest_kwh = np.minimum(lowest_kwh, stored_kwh.min(axis=1, keepdims=True))
        highest_kwh = np.maximum(highest_kwh, stored_kwh.max(axis=1, keepdims=True))
        hour_start_kwh = stored_kwh[:, -1:]
    return (lowest_kwh / houses.capacity_kwh).ravel(), (highest_kwh / houses.capacity_kwh).ravel()
