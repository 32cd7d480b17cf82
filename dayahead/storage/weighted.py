"""A simpler way to plan reserves, which weighs the cost of energy against missing a target for the reserve."""

from collections.abc import Iterator, Sequence

import cvxpy as cp
import numpy as np

from bspcore.arrays import Floats
from dayahead.storage.houses import KWH_PER_MWH, StorageHouses
from dayahead.storage.reserves import EnergyReserveBids

_GROUPS = 20
"""The houses are merged into at most this many, so that the programme stays small."""
_SMALLEST_TARGET_KW = 1e-6


def sweep_weights(
    houses: StorageHouses, spot_per_mwh: Floats, target_kw: Floats, weights: Sequence[float]
) -> Iterator[EnergyReserveBids | None]:
    """Yield the bids for each weight w, or None if the solver finds none.

    The reserve bid is the lesser of the two directions, and 0 if w is.

    The variables are charge, increase and decrease, each a power of 0 or more, by group of houses and hour. With
    charged the running sum of charge over hours, totals taken over the groups, and the equation numbers of
    Kilkki (2018):

        minimise    the cost of energy per house
                    + w^2 * (|target - total increase|^2 + |target - total decrease|^2) / |target|^2      (3.32)
        subject to  charge + increase <= max_kw,  decrease <= charge                                      (3.33), (3.37)
                    charged + increase <= the most that is recoverable, and at most the day's use         (3.37)
                    charged - decrease >= the least that is recoverable                                   (3.37)

    Unlike in the thesis, the cost counts per house, so that a weight means the same for any fleet. Its (3.38) to (3.42)
    have variables for how any one hour's activation is made up later in the day. The limits on what is recoverable
    take their place here.
    """
    house_count, _ = houses.shape
    groups = houses.grouped(_GROUPS)
    # The solver counts in a typical group's power. In kW, the costs are so small beside the limits that it stalls.
    unit_kw = float(groups.max_kw.mean())
    charge = cp.Variable(groups.shape, nonneg=True)
    increase = cp.Variable(groups.shape, nonneg=True)
    decrease = cp.Variable(groups.shape, nonneg=True)
    charged = cp.cumsum(charge, axis=1)
    least_kwh, most_kwh = groups.recoverable_kwh()

    squared_weight = cp.Parameter(nonneg=True)
    target_norm_kw = max(float(np.linalg.norm(target_kw)), _SMALLEST_TARGET_KW)
    missed_increase = cp.sum_squares((target_kw - unit_kw * cp.sum(increase, axis=0)) / target_norm_kw)
    missed_decrease = cp.sum_squares((target_kw - unit_kw * cp.sum(decrease, axis=0)) / target_norm_kw)
    cost_per_house = unit_kw * cp.sum(charge @ spot_per_mwh) / (KWH_PER_MWH * house_count)
    problem = cp.Problem(
        cp.Minimize(cost_per_house + squared_weight * (missed_increase + missed_decrease)),
        [
            charge + increase <= groups.max_kw / unit_kw * np.ones(groups.shape),
            decrease <= charge,
            charged + increase <= np.minimum(most_kwh, groups.day_kwh) / unit_kw,
            charged - decrease >= least_kwh / unit_kw,
        ],
    )
    for weight in weights:
        squared_weight.value = weight**2
        if not _solve(problem):
            yield None
            continue
        energy_kw = unit_kw * charge.value.sum(axis=0).clip(0)
        if weight > 0:
            reserve_kw = unit_kw * np.minimum(increase.value.sum(axis=0), decrease.value.sum(axis=0)).clip(0)
        else:
            reserve_kw = np.zeros_like(energy_kw)  # Nothing asked for any, so what the solver left is arbitrary.
        yield EnergyReserveBids(energy_kw, reserve_kw)


def _solve(problem: cp.Problem) -> bool:
    """Solve the problem, and return whether its variables hold the answer."""
    try:
        problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return False
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
