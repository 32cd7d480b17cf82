"""A baseline that was planned elsewhere, such as a market's cleared schedule, in place of a fleet's own."""

from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from bspcore.arrays import Floats
from bspcore.messages import Outlook
from bspcore.times import DAY_S, INTERVAL_S

Planned = Callable[[Floats], Floats]
"""A plan, as a function that gives the power in kW at each time."""

_SAMPLE_OFFSETS_S = np.arange(0, INTERVAL_S, 300)
"""The plan for an interval is its mean at these times into it."""


def around_plan(outlook: Outlook, planned_kw: Planned) -> Outlook:
    """Return the outlook with the plan as its baseline, for at least a day ahead.

    The fleet can still sustain the same range, from `least` to `most`, so keeping to the plan uses up headroom:

        increase = most - plan,  decrease = plan - least,  each from 0 to most - least

    The part of the plan that lies outside that range is declared as drift.
    """
    count = max(len(outlook.baseline_kw), DAY_S // INTERVAL_S + 1)
    times_s = outlook.start_s + INTERVAL_S * np.arange(count)[:, None] + _SAMPLE_OFFSETS_S
    plan_kw = planned_kw(times_s.ravel()).reshape(count, -1).mean(axis=1)

    def extended(values: list[float], beyond: float) -> Floats:
        return np.array(values + [beyond] * (count - len(values)))

    own_kw = extended(outlook.baseline_kw, outlook.baseline_kw[-1])
    increase_kw = extended(outlook.increase.sustained_kw, min(outlook.increase.sustained_kw))
    decrease_kw = extended(outlook.decrease.sustained_kw, min(outlook.decrease.sustained_kw))
    most_kw = own_kw + increase_kw
    least_kw = own_kw - decrease_kw
    range_kw = increase_kw + decrease_kw
    drift_kw = plan_kw.clip(least_kw, most_kw) - plan_kw + extended(outlook.drift_kw or [], 0)
    return replace(
        outlook,
        baseline_kw=plan_kw.tolist(),
        increase=replace(outlook.increase, sustained_kw=(most_kw - plan_kw).clip(0, range_kw).tolist()),
        decrease=replace(outlook.decrease, sustained_kw=(plan_kw - least_kw).clip(0, range_kw).tolist()),
        drift_kw=drift_kw.tolist(),
        day_ahead_kw=None,
    )
