"""A baseline that was planned elsewhere, such as a market's cleared schedule, in place of a fleet's own."""

from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from bspcore.arrays import Floats
from bspcore.messages import Outlook
from bspcore.times import DAY_S, INTERVAL_S

Planned = Callable[[Floats], Floats]
"""Gives the power at each time."""

_SAMPLES_S = np.arange(0, INTERVAL_S, 300)


def around_plan(outlook: Outlook, planned_kw: Planned) -> Outlook:
    """Keeping to the plan uses up room. What lies beyond the fleet's reach is declared as drift."""
    count = max(len(outlook.baseline_kw), DAY_S // INTERVAL_S + 1)
    times_s = outlook.start_s + INTERVAL_S * np.arange(count)[:, None] + _SAMPLES_S
    plan_kw = planned_kw(times_s.ravel()).reshape(count, -1).mean(axis=1)

    def extended(values: list[float], beyond: float) -> Floats:
        return np.array(values + [beyond] * (count - len(values)))

    own_kw = extended(outlook.baseline_kw, outlook.baseline_kw[-1])
    up_kw, down_kw = (
        extended(room.sustained_kw, min(room.sustained_kw)) for room in (outlook.increase, outlook.decrease)
    )
    most_kw, least_kw = own_kw + up_kw, own_kw - down_kw
    drift_kw = plan_kw.clip(least_kw, most_kw) - plan_kw + extended(outlook.drift_kw or [], 0)
    return replace(
        outlook,
        baseline_kw=plan_kw.tolist(),
        increase=replace(outlook.increase, sustained_kw=(most_kw - plan_kw).clip(0, up_kw + down_kw).tolist()),
        decrease=replace(outlook.decrease, sustained_kw=(plan_kw - least_kw).clip(0, up_kw + down_kw).tolist()),
        drift_kw=drift_kw.tolist(),
        day_ahead_kw=None,
    )
