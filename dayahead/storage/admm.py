"""The same programme by Jacobi-proximal ADMM. The aggregator sends prices, and sees only the sum of the profiles."""

import math
from collections.abc import Callable

import numpy as np

from bspcore.arrays import Floats
from bspcore.clock import stopwatch_s
from dayahead.storage.houses import Houses
from dayahead.storage.reserves import Activation, Bids, ReservePlan, buying_patterns
from dayahead.storage.scenarios import Scenarios

_STEP = 1.5
"""How many mean demands a house moves for one typical difference in price."""
_STIFFNESS = 3.0
_RELAXATION = 1.6
_INNER_STEPS, _FINAL_INNER_STEPS = 5, 300
_MOST_ROUNDS, _MOST_SECOND_STAGE_ROUNDS = 2000, 400
"""Bids may be out of reach, and then the second stage never converges."""
_MISS_TOLERANCE, _MOVE_TOLERANCE = 5e-4, 1e-4


class _Households:
    """Each house's private problem, to stay as near to a given profile as its store allows, solved for all at once.

    Houses differ only in their bounds, so one factorisation serves them all, and each solve starts from the last.
    """

    def __init__(self, houses: Houses, patterns: Floats, activation: Activation) -> None:
        count, hours = houses.shape
        one, none, sums = np.eye(hours), np.zeros((hours, hours)), np.tri(hours)
        matrices = []
        for bought in patterns:
            drift = activation.each_way * sums * bought
            lean, burst = activation.bias * sums * bought, activation.endurance_h * one * bought
            expected = np.hstack([sums, drift, -drift])
            by_hour = [[none, one, none], [none, none, one], [one, none, -one], [one, one, none]]
            limits = [[sums, drift - lean, -drift - lean - burst], [sums, drift + lean + burst, lean - drift]]
            matrices.append(np.vstack([np.block(by_hour + limits), expected[-1]]))
        zeros, free, day_kwh = np.zeros((count, hours)), np.full((count, hours), np.inf), houses.used_kwh[:, -1:]
        lengths = np.linalg.norm(matrices, axis=2)[:, None]
        lowest = np.hstack([zeros, zeros, zeros, -free, houses.least_kwh, -free, day_kwh])
        highest = np.hstack([free, free, free, zeros + houses.max_kw, free, houses.most_kwh, day_kwh])
        self._lowest, self._highest = (lowest / lengths).astype(np.float32), (highest / lengths).astype(np.float32)
        rows = np.array(matrices) / lengths.mT
        inverse = np.linalg.inv(np.eye(3 * hours) + _STIFFNESS * rows.mT @ rows)
        self._inverse, self._from_rows = inverse.astype(np.float32), (_STIFFNESS * rows @ inverse).astype(np.float32)
        self._to_rows = rows.mT.astype(np.float32)
        self._state = np.zeros_like(self._lowest)

    def nearest_kw(self, wanted_kw: Floats, steps: int) -> Floats:
        profiles_kw = np.empty_like(wanted_kw)
        for index, state in enumerate(self._state):  # One pattern at a time stays in the cache.
            pull_kw = wanted_kw[index] @ self._inverse[index]
            for _ in range(steps):
                allowed = np.minimum(np.maximum(state, self._lowest[index]), self._highest[index])
                profiles_kw[index] = pull_kw + (2 * allowed - state) @ self._from_rows[index]
                state += _RELAXATION * (profiles_kw[index] @ self._to_rows[index] - allowed)
        return profiles_kw


def solve_by_admm(
    houses: Houses,
    scenarios: Scenarios,
    activation: Activation,
    time_limit_s: float,
    bids: Bids | None = None,
    advance: Callable[[float], None] = lambda share: None,
) -> tuple[ReservePlan, int]:
    """Return the plan and the rounds that it took. With `bids` it is the second stage.

    The proximal matrix is tau I - rho A'A with rho = tau / houses, which makes a house's step a projection.
    """
    (count, hours), mean = houses.shape, scenarios.mean()
    patterns, which = buying_patterns(scenarios)
    households = _Households(houses, patterns, activation)
    spot, reserve = mean.spot_per_mwh[0], mean.reserve_per_mw_h[0]
    typical_kw = max(float(houses.demand_kw.mean()), 0.01)
    step = _STEP * typical_kw / max(float(spot.std() + reserve.mean() / 2), 1e-6) * (bids is None)
    # The day's energy is fixed, so only differences in its price matter. Prices are kept as the moves they cause.
    prices_kw = step * np.tile([spot - spot.mean(), -reserve / 2, -reserve / 2], (len(patterns), 1, 1))

    def agreed(profiles_kw: Floats) -> tuple[Bids, Floats]:
        sums_kw = profiles_kw.sum(axis=1, dtype=float).reshape(-1, 3, hours)
        made = bids or Bids(sums_kw[:, 0].mean(axis=0), sums_kw[:, 1:].mean(axis=(0, 1)) * (reserve > 0))
        return made, (sums_kw - [made.energy_kw, made.reserve_kw, made.reserve_kw]) / count

    profiles_kw = np.zeros((len(patterns), count, 3 * hours), np.float32)
    profiles_kw[..., :hours] = houses.demand_kw
    deadline_s, misses_kw, rounds = stopwatch_s() + time_limit_s, agreed(profiles_kw)[1], 0
    while True:
        rounds += 1
        wanted_kw = profiles_kw - (prices_kw + misses_kw).reshape(-1, 1, 3 * hours).astype(np.float32)
        before_kw, profiles_kw = profiles_kw, households.nearest_kw(wanted_kw, _INNER_STEPS)
        misses_kw = agreed(profiles_kw)[1]
        prices_kw += misses_kw
        moved_kw = float(abs((profiles_kw - before_kw).mean(axis=1)).mean())
        left = max(abs(misses_kw).max() / _MISS_TOLERANCE, moved_kw / _MOVE_TOLERANCE) / typical_kw
        advance(1 / max(math.sqrt(left), 1))
        if left < 1 or rounds == (_MOST_SECOND_STAGE_ROUNDS if bids else _MOST_ROUNDS) or stopwatch_s() > deadline_s:
            break
    profiles_kw = households.nearest_kw(wanted_kw, _FINAL_INNER_STEPS).astype(float)
    by_kind_kw = profiles_kw.reshape(-1, count, 3, hours).swapaxes(1, 2).clip(0, houses.max_kw)
    made = agreed(profiles_kw)[0]
    return ReservePlan(Bids(made.energy_kw.clip(0), made.reserve_kw.clip(0)), by_kind_kw[which]), rounds
