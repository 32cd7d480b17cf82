"""The variant that weighs the cost of energy against missing a target of flexibility."""

from collections.abc import Iterator, Sequence

import cvxpy as cp
import numpy as np

from bspcore.arrays import Floats
from bspcore.errors import NoAnswerError
from dayahead.storage.houses import Houses
from dayahead.storage.reserves import Bids

_GROUPS = 20


def sweep(houses: Houses, spot_per_mwh: Floats, target_kw: Floats, weights: Sequence[float]) -> Iterator[Bids]:
    """Costs count per house, so a weight means the same for any fleet.

    Any one hour's reserve can be made up later in the day. That holds exactly if the charge stays within what is
    recoverable, so the rescheduling needs no variables of its own.
    """
    count, groups = houses.shape[0], houses.grouped(_GROUPS)
    charge, increase, decrease = (cp.Variable(groups.shape, nonneg=True) for _ in range(3))
    charged, (least_kwh, most_kwh) = cp.cumsum(charge, axis=1), groups.recoverable_kwh()
    day_kwh = groups.used_kwh[:, -1:]
    squared_weight = cp.Parameter(nonneg=True)
    size_kw = max(float(np.linalg.norm(target_kw)), 1e-6)
    missed = sum(cp.sum_squares((target_kw - cp.sum(each, axis=0)) / size_kw) for each in (increase, decrease))
    problem = cp.Problem(
        cp.Minimize(cp.sum(charge @ spot_per_mwh) / (1000 * count) + squared_weight * missed),
        [
            charge + increase <= groups.max_kw * np.ones(groups.shape),
            decrease <= charge,
            charged + increase <= np.minimum(most_kwh, day_kwh),
            charged - decrease >= least_kwh,
        ],
    )
    for weight in weights:
        squared_weight.value = weight**2
        problem.solve(solver=cp.CLARABEL)
        if charge.value is None:
            raise NoAnswerError(f"the weighted plan found no answer for a weight of {weight:g}. Leave that one out.")
        reserve_kw = np.minimum(increase.value.sum(axis=0), decrease.value.sum(axis=0))
        yield Bids(charge.value.sum(axis=0).clip(0), reserve_kw.clip(0) * (weight > 0))
