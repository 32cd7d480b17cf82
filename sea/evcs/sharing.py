"""Shares a total between chargers, each of which takes nothing or between its minimum and maximum."""

import numpy as np

from bspcore.arrays import Floats, Ints, first_come

_ROUNDING_KW = 1e-6


def share_out(planned_kw: Floats, total_kw: float, order: Ints, min_kw: float, max_kw: float) -> Floats:
    """Return each charger's power: near the plan, and meeting the total as far as it can without passing it.

    `order` lists the cars that want energy, the most urgent first: they gain first and lose last.
    """
    power_kw = planned_kw[order].clip(0, max_kw)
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


def _round_the_odd_car(power_kw: Floats, min_kw: float, max_kw: float) -> None:
    """Mend, in place, the car at which the total ran out, if that left it under the minimum.

    It gives its power to the cars that are charging. If they cannot take all of it, it borrows its way up to the
    minimum instead, provided that they can spare that much.
    """
    for car in ((power_kw > 0) & (power_kw < min_kw)).nonzero()[0]:
        odd_kw = power_kw[car]
        power_kw[car] = 0
        headroom_kw = np.where(power_kw > 0, max_kw - power_kw, 0)
        lendable_kw = (power_kw - min_kw).clip(0)
        if headroom_kw.sum() < odd_kw - _ROUNDING_KW and lendable_kw.sum() >= min_kw - odd_kw:
            power_kw -= first_come(lendable_kw[::-1], min_kw - odd_kw)[::-1]
            power_kw[power_kw > 0] = power_kw[power_kw > 0].clip(min_kw)  # Rounding must leave none below it.
            power_kw[car] = min_kw
        else:
            power_kw += first_come(headroom_kw, odd_kw)
