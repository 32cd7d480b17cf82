"""Solves the problem that `reserves` states, Kilkki's (3.43) to (3.51), as one linear programme.

The answer is exact, so it is the reference for `admm`, but it takes minutes for many houses.
"""

import math
from typing import NamedTuple

import numpy as np

from bspcore.arrays import Floats, Ints
from dayahead.blocks import Blocks
from dayahead.program import Program, Term, Values
from dayahead.storage.houses import StorageHouses
from dayahead.storage.reserves import ActivationAllowance, EnergyReserveBids, ReservePlan, buying_patterns
from dayahead.storage.scenarios import Scenarios


class _Profiles(NamedTuple):
    """The columns of one buying pattern, in kW by house and hour."""

    charge: Ints
    increase: Ints
    decrease: Ints


def solve_centrally(
    houses: StorageHouses,
    scenarios: Scenarios,
    activation: ActivationAllowance,
    time_limit_s: float,
    bids: EnergyReserveBids | None = None,
) -> ReservePlan | None:
    """Return the cheapest plan, or None if the solver finds none in time.

    With `bids` it solves the second stage, which minimises the sum in kW of the houses' misses of those bids. Reserve
    that is missed in an hour in which none is bought does not count.
    """
    program = Program()
    blocks = Blocks(program, houses.shape)
    energy, reserve = _bid_columns(program, scenarios, bids)
    patterns, pattern_of_scenario = buying_patterns(scenarios)
    by_pattern = []
    for bought in patterns:
        profiles = _Profiles(
            charge=blocks.columns(0, houses.max_kw),
            increase=blocks.columns(0, houses.max_kw),
            decrease=blocks.columns(0, houses.max_kw),
        )
        by_pattern.append(profiles)
        _stay_within_the_heater(blocks, houses, profiles)
        _stay_within_the_store(blocks, houses, profiles, activation, bought)
        _end_the_day_as_it_began(program, houses, _expected_power(profiles, activation, bought))
        may_miss = bids is not None
        _sum_to_the_bid(program, profiles.charge, energy, may_miss=may_miss, miss_cost=1)
        _sum_to_the_bid(program, profiles.increase, reserve, may_miss=may_miss, miss_cost=bought)
        _sum_to_the_bid(program, profiles.decrease, reserve, may_miss=may_miss, miss_cost=bought)
    if program.solve(time_limit_s, interior=bids is None) == math.inf:
        return None
    solution_kw = program.x.clip(0)
    profiles_kw = solution_kw[np.array(by_pattern)]
    return ReservePlan(EnergyReserveBids(solution_kw[energy], solution_kw[reserve]), profiles_kw[pattern_of_scenario])


def _bid_columns(program: Program, scenarios: Scenarios, bids: EnergyReserveBids | None) -> tuple[Ints, Ints]:
    """Return the columns of the energy and reserve bids: fixed at `bids`, or else free and priced as in (3.43)."""
    _, hours = scenarios.spot_per_mwh.shape
    if bids is not None:
        energy = program.columns(hours, bids.energy_kw, bids.energy_kw)
        reserve = program.columns(hours, bids.reserve_kw, bids.reserve_kw)
        return energy, reserve
    reserve_price = scenarios.mean_reserve_per_mw_h
    most_reserve_kw = np.where(reserve_price == 0, 0, math.inf)
    energy = program.columns(hours, cost=scenarios.mean_spot_per_mwh)
    reserve = program.columns(hours, 0, most_reserve_kw, cost=-reserve_price)
    return energy, reserve


def _expected_power(profiles: _Profiles, activation: ActivationAllowance, bought: Floats) -> list[Term]:
    """Return the terms of what a heater is expected to draw, activations included, as in (3.48)."""
    return [
        (profiles.charge, 1.0),
        (profiles.increase, activation.each_way * bought),
        (profiles.decrease, -activation.each_way * bought),
    ]


def _stay_within_the_heater(blocks: Blocks, houses: StorageHouses, profiles: _Profiles) -> None:
    """Add (3.45) and (3.46): a heater can rise only to its full power, and fall only to 0."""
    blocks.rows(-math.inf, houses.max_kw, (profiles.charge, 1), (profiles.increase, 1))
    blocks.rows(0, math.inf, (profiles.charge, 1), (profiles.decrease, -1))


def _stay_within_the_store(
    blocks: Blocks, houses: StorageHouses, profiles: _Profiles, activation: ActivationAllowance, bought: Floats
) -> None:
    """Add (3.47), for a day of activations that are biased either way and then a full one."""
    _, increase, decrease = profiles
    expected = _expected_power(profiles, activation, bought)
    bias = activation.bias * bought
    least_charged = blocks.running_sum(houses.least_kwh, math.inf, *expected, (increase, -bias), (decrease, -bias))
    most_charged = blocks.running_sum(-math.inf, houses.most_kwh, *expected, (increase, bias), (decrease, bias))
    blocks.rows(houses.least_kwh, math.inf, (least_charged, 1), (decrease, -activation.endurance_h * bought))
    blocks.rows(-math.inf, houses.most_kwh, (most_charged, 1), (increase, activation.endurance_h * bought))


def _end_the_day_as_it_began(program: Program, houses: StorageHouses, expected_power: list[Term]) -> None:
    day_kwh = houses.day_kwh.ravel()
    rows = program.rows(len(day_kwh), day_kwh, day_kwh)
    for columns, coefficients in expected_power:
        program.add(rows[:, None], columns, coefficients)


def _sum_to_the_bid(program: Program, by_house: Ints, bid: Ints, *, may_miss: bool, miss_cost: Values) -> None:
    """Add (3.51) for one profile. With `may_miss`, each kW by which the sum is off the bid costs `miss_cost`."""
    hours = len(bid)
    rows = program.rows(hours, 0, 0, (bid, -1))
    program.add(rows, by_house, 1)
    if may_miss:
        under = program.columns(hours, cost=miss_cost)
        over = program.columns(hours, cost=miss_cost)
        program.add(rows, under, 1)
        program.add(rows, over, -1)
