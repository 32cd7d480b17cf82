"""Solves the problem that `reserves` states house by house, with Jacobi-proximal ADMM (Kilkki 2018, Algorithm 1).

The aggregator sends prices, and sees only the sum of the houses' profiles. With x[n] the charge, increase and decrease
of house n out of N, in kW, each round is:

    x[n]    <- the profiles that house n can follow which are nearest to  x[n] - prices - misses
    misses  <- (sum of x[n] - bids) / N
    prices  <- prices + misses

That is the thesis's algorithm with the proximal matrix tau I - rho A'A and rho = tau / N, which makes a house's step a
projection. Prices are kept divided by tau, so in kW, as the moves that they cause. The thesis prints the update of the
prices with the sign opposite to that in its houses' step; here a price rises where the houses exceed the bid.

In the first stage the prices start from the market's, and the bids are whatever the houses' sums agree on best. In the
second the bids are given, and the prices start from 0. Every buying pattern has its own profiles, misses and prices.
"""

import math
from collections.abc import Callable

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.clock import stopwatch_s
from dayahead.storage.houses import StorageHouses
from dayahead.storage.reserves import (
    BOTH_DIRECTIONS,
    CHARGE,
    PROFILE_COUNT,
    SMALLEST_TYPICAL_KW,
    ActivationAllowance,
    EnergyReserveBids,
    ReservePlan,
    buying_patterns,
)
from dayahead.storage.scenarios import Scenarios

_PRICE_RESPONSE = 1.5
"""How many mean demands a house moves for one typical difference in price. It sets tau."""
_SMALLEST_TYPICAL_PRICE = 1e-6

_MOST_FIRST_STAGE_ROUNDS = 2000
_MOST_SECOND_STAGE_ROUNDS = 400
"""Bids may be out of reach, and then the second stage never converges."""

# The rounds end when the largest miss and the mean move, each per house, are below these shares of the mean demand.
_MISS_TOLERANCE = 5e-4
_MOVE_TOLERANCE = 1e-4

# The houses' projection is an ADMM of its own. A few steps do for each round, and the last answer is made accurate.
_PROJECTION_PENALTY = 3.0
_PROJECTION_OVER_RELAXATION = 1.6
_PROJECTION_STEPS = 5
_FINAL_PROJECTION_STEPS = 300


def solve_by_admm(
    houses: StorageHouses,
    scenarios: Scenarios,
    activation: ActivationAllowance,
    time_limit_s: float,
    bids: EnergyReserveBids | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> tuple[ReservePlan, int]:
    """Return the plan, and the rounds that it took. With `bids` it solves the second stage.

    If time or rounds run out, the plan is the one reached by then, and its `coupling_error` says how good that is.
    """
    count, hours = houses.shape
    patterns, pattern_of_scenario = buying_patterns(scenarios)
    projection = _HouseProjection(houses, patterns, activation)
    typical_kw = max(float(houses.demand_kw.mean()), SMALLEST_TYPICAL_KW)
    is_ever_bought = scenarios.mean_reserve_per_mw_h > 0
    prices_kw = np.zeros((len(patterns), PROFILE_COUNT, hours))
    if bids is None:
        prices_kw[:] = _market_prices_kw(scenarios, typical_kw)
        most_rounds = _MOST_FIRST_STAGE_ROUNDS
    else:
        most_rounds = _MOST_SECOND_STAGE_ROUNDS

    # By pattern and house, with the three profiles end to end. At first each house charges what it uses.
    profiles_kw = np.zeros((len(patterns), count, PROFILE_COUNT * hours), np.float32)
    profiles_kw[..., :hours] = houses.demand_kw
    deadline_s = stopwatch_s() + time_limit_s
    _, misses_kw = _bids_and_misses(profiles_kw, bids, is_ever_bought)
    rounds = 0
    while True:
        rounds += 1
        before_kw = profiles_kw
        target_kw = before_kw - (prices_kw + misses_kw).reshape(-1, 1, PROFILE_COUNT * hours).astype(np.float32)
        profiles_kw = projection.nearest_kw(target_kw, _PROJECTION_STEPS)
        _, misses_kw = _bids_and_misses(profiles_kw, bids, is_ever_bought)
        prices_kw += misses_kw

        moved_kw = float(abs((profiles_kw - before_kw).mean(axis=1)).mean())
        error_in_tolerances = max(abs(misses_kw).max() / _MISS_TOLERANCE, moved_kw / _MOVE_TOLERANCE) / typical_kw
        progress(1 / max(math.sqrt(error_in_tolerances), 1))
        if error_in_tolerances < 1 or rounds == most_rounds or stopwatch_s() > deadline_s:
            break

    profiles_kw = projection.nearest_kw(target_kw, _FINAL_PROJECTION_STEPS).astype(float)
    final_bids, _ = _bids_and_misses(profiles_kw, bids, is_ever_bought)
    by_pattern_kw = profiles_kw.reshape(-1, count, PROFILE_COUNT, hours).swapaxes(1, 2).clip(0, houses.max_kw)
    plan = ReservePlan(
        EnergyReserveBids(final_bids.energy_kw.clip(0), final_bids.reserve_kw.clip(0)),
        by_pattern_kw[pattern_of_scenario],
    )
    return plan, rounds


def _market_prices_kw(scenarios: Scenarios, typical_kw: float) -> Floats:
    """Return the mean market prices by profile and hour, as the moves that they cause.

    The day's energy is fixed, so only differences in its price matter. Each direction earns half the reserve price.
    """
    spot = scenarios.mean_spot_per_mwh
    reserve = scenarios.mean_reserve_per_mw_h
    typical_price = max(float(spot.std() + reserve.mean() / 2), _SMALLEST_TYPICAL_PRICE)
    kw_per_price = _PRICE_RESPONSE * typical_kw / typical_price
    return kw_per_price * np.array([spot - spot.mean(), -reserve / 2, -reserve / 2])


def _bids_and_misses(
    profiles_kw: Floats, bids: EnergyReserveBids | None, is_ever_bought: Bools
) -> tuple[EnergyReserveBids, Floats]:
    """Return the bids, and how far the houses' sums are above them: per house, by pattern, profile and hour.

    Unless they are given, the bids are the means of those sums over the patterns, and for reserve over both directions.
    """
    pattern_count, house_count, _ = profiles_kw.shape
    sums_kw = profiles_kw.sum(axis=1, dtype=float).reshape(pattern_count, PROFILE_COUNT, -1)
    if bids is None:
        bids = EnergyReserveBids(
            energy_kw=sums_kw[:, CHARGE].mean(axis=0),
            reserve_kw=sums_kw[:, BOTH_DIRECTIONS].mean(axis=(0, 1)) * is_ever_bought,
        )
    return bids, (sums_kw - bids.by_profile_kw) / house_count


class _HouseProjection:
    """Each house's private problem, solved for all houses at once: to come as near to some profiles as it can.

        minimise    |x - target|^2 / 2
        subject to  lowest <= rows @ x <= highest

    Houses differ only in their bounds, so one inverse for each buying pattern serves them all. Each solve starts from
    where the last one ended.
    """

    def __init__(self, houses: StorageHouses, patterns: Floats, activation: ActivationAllowance) -> None:
        _, hours = houses.shape
        unscaled_rows = np.array([_constraint_rows(bought, activation) for bought in patterns])
        lowest, highest = _constraint_bounds(houses)
        # Every row is scaled to length 1, so that one penalty suits them all.
        lengths = np.linalg.norm(unscaled_rows, axis=2)[:, None]
        rows = unscaled_rows / lengths.mT
        inverse = np.linalg.inv(np.eye(PROFILE_COUNT * hours) + _PROJECTION_PENALTY * rows.mT @ rows)

        self._lowest = (lowest / lengths).astype(np.float32)
        self._highest = (highest / lengths).astype(np.float32)
        self._from_target = inverse.astype(np.float32)
        self._from_rows = (_PROJECTION_PENALTY * rows @ inverse).astype(np.float32)
        self._to_rows = rows.mT.astype(np.float32)
        self._state = np.zeros_like(self._lowest)
        """By pattern, house and row: the row's value plus its scaled dual, which is all that the iteration keeps."""

    def nearest_kw(self, target_kw: Floats, steps: int) -> Floats:
        """Return the profiles after some more steps towards a target. Both are by pattern, house and variable."""
        profiles_kw = np.empty_like(target_kw)
        for pattern, state in enumerate(self._state):  # One pattern at a time stays in the cache.
            from_target_kw = target_kw[pattern] @ self._from_target[pattern]
            for _ in range(steps):
                allowed = np.minimum(np.maximum(state, self._lowest[pattern]), self._highest[pattern])
                profiles_kw[pattern] = from_target_kw + (2 * allowed - state) @ self._from_rows[pattern]
                state += _PROJECTION_OVER_RELAXATION * (profiles_kw[pattern] @ self._to_rows[pattern] - allowed)
        return profiles_kw


def _constraint_rows(bought: Floats, activation: ActivationAllowance) -> Floats:
    """Return one house's constraints as a matrix over its charge, increase and decrease in each hour."""
    hours = len(bought)
    this_hour = np.eye(hours)
    zero = np.zeros((hours, hours))
    so_far = np.tri(hours)
    expected = activation.each_way * so_far * bought
    bias = activation.bias * so_far * bought
    endurance = activation.endurance_h * this_hour * bought
    return np.block(
        [
            [zero, this_hour, zero],  # The increase.
            [zero, zero, this_hour],  # The decrease.
            [this_hour, zero, -this_hour],  # The lowest power.
            [this_hour, this_hour, zero],  # The highest power.
            [so_far, expected - bias, -expected - bias - endurance],  # The least that may have been charged.
            [so_far, expected + bias + endurance, bias - expected],  # The most that may have been charged.
            [so_far[-1:], expected[-1:], -expected[-1:]],  # The expected charge of the whole day.
        ]
    )


def _constraint_bounds(houses: StorageHouses) -> tuple[Floats, Floats]:
    """Return the lowest and the highest value of each of `_constraint_rows`, by house."""
    zero = np.zeros(houses.shape)
    unlimited = np.full(houses.shape, np.inf)
    bounds = [
        (zero, unlimited),  # The increase.
        (zero, unlimited),  # The decrease.
        (zero, unlimited),  # The lowest power.
        (-unlimited, np.broadcast_to(houses.max_kw, houses.shape)),  # The highest power.
        (houses.least_kwh, unlimited),  # The least that may have been charged.
        (-unlimited, houses.most_kwh),  # The most that may have been charged.
        (houses.day_kwh, houses.day_kwh),  # The expected charge of the whole day.
    ]
    return np.hstack([lowest for lowest, _ in bounds]), np.hstack([highest for _, highest in bounds])
