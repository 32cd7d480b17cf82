"""Divides a power evenly among connectors, each of which takes nothing or at least its minimum."""

from collections.abc import Mapping

import numpy as np

from hil.chargers.connector import Connector

ROUNDING_KW = 1e-6

Shares = dict[Connector, float]


def share_evenly(total_kw: float, most_kw: Mapping[Connector, float]) -> Shares:
    """Return shares that are as equal as their bounds allow, and add up to no more than the total.

    If there is not enough for every minimum, those that come first in `most_kw` are served.
    """
    served: list[Connector] = []
    left_kw = total_kw
    for connector, wanted_kw in most_kw.items():
        if connector.min_kw <= min(wanted_kw, left_kw) + ROUNDING_KW:
            served.append(connector)
            left_kw -= connector.min_kw
    shares = dict.fromkeys(most_kw, 0.0)
    if served:
        least_kw = np.array([each.min_kw for each in served])
        highest_kw = np.maximum([most_kw[each] for each in served], least_kw)
        # The sum is linear in the common level, between any two of the bounds.
        levels_kw = np.unique([least_kw, highest_kw])
        sums_kw = levels_kw[:, None].clip(least_kw, highest_kw).sum(axis=1)
        level_kw = np.interp(total_kw, sums_kw, levels_kw)
        shares |= zip(served, np.clip(level_kw, least_kw, highest_kw).tolist(), strict=True)
    return shares
