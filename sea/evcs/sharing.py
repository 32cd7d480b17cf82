"""Shares a total between chargers, each of which takes nothing or between its minimum and maximum."""

import numpy as np

from bspcore.arrays import Floats, Ints, first_come
from bspcore.equipment import Ratings

_ROUNDING_KW = 1e-6


def share_out(planned_kw: Floats, total_kw: float, order: Ints, ratings: Ratings) -> Floats:
    """Return each charger's power: near the plan, and meeting the total as far as it can without passing it.

    `order` lists the cars that want energy, the most urgent first: they gain first and lose last.
    """
    min_kw, max_kw = ratings.min_kw[order], ratings.max_kw[order]
    power_kw = np.minimum(planned_kw[order], max_kw)
    power_kw[power_kw < min_kw] = 0
    missing_kw = total_kw - power_kw.sum()
    if missing_kw > 0:
        power_kw += first_come(max_kw - power_kw, missing_kw)
    else:
        power_kw -= first_come(power_kw[::-1], -missing_kw)[::-1]
    _round_the_odd_car(power_kw, min_kw, max_kw)
    shared_kw = np.zeros(len(planned_kw))
    shared_kw[order] = power_kw
    return shared_kw


def _round_the_odd_car(power_kw: Floats, min_kw: Floats, max_kw: Floats) -> None:
    """Mend, in place, the car at which the total ran out, if that left it under the minimum.

    It gives its power to the cars that are charging. If they cannot take all of it, it borrows its way up to the
    minimum instead, provided that they can spare that much. Failing both, a car with a lower minimum gets the rest.
    """
    for car in ((power_kw > 0) & (power_kw < min_kw)).nonzero()[0]:
        odd_kw = power_kw[car]
        power_kw[car] = 0
        is_charging = power_kw > 0
        headroom_kw = np.where(is_charging, max_kw - power_kw, 0)
        lendable_kw = (power_kw - min_kw).clip(0)
        left_over_kw = odd_kw - headroom_kw.sum()
        if left_over_kw > _ROUNDING_KW and lendable_kw.sum() >= min_kw[car] - odd_kw:
            power_kw -= first_come(lendable_kw[::-1], min_kw[car] - odd_kw)[::-1]
            np.maximum(power_kw, min_kw, out=power_kw, where=power_kw > 0)  # Rounding must leave none below it.
            power_kw[car] = min_kw[car]
            continue
        power_kw += first_come(headroom_kw, odd_kw)
        for other in (~is_charging & (min_kw <= left_over_kw)).nonzero()[0]:
            if min_kw[other] <= left_over_kw:
                power_kw[other] = min(left_over_kw, max_kw[other])
                left_over_kw -= power_kw[other]
