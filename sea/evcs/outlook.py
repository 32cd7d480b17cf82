"""The chargers' outlook: their baseline, and the part of their headroom that is offered."""

import numpy as np

from bspcore.messages import Headroom, Outlook
from bspcore.times import OUTLOOK_INTERVALS, interval_start_s
from sea.evcs import headroom
from sea.evcs.baseline import BaselinePlanner, interval_edges_s
from sea.evcs.cars import Cars
from sea.evcs.room import Room
from sea.evcs.settings import EvcsSettings

_RESPONSE_S = 60.0
_SETTLING_S = 150.0
_OFFERED_SHARE = 0.9
_CHARGE_FIRST_HALF_LIFE_S = 1800.0
"""With `charge_first`, drivers' statements are not relied on, and what can be promised fades with time."""


def make_outlook(
    cars: Cars, baseline: BaselinePlanner, room: Room, site: EvcsSettings, now_s: float, *, may_lose_a_charger: bool
) -> Outlook:
    """Return the outlook, with headroom only on the cars that are here, and only beyond the drift that they force."""
    edges_s = interval_edges_s(now_s)
    edges_s[0] = now_s
    baseline_kw = baseline.ahead(now_s)
    present_kw = baseline.ahead(now_s, present_only=True)
    room_kw = np.minimum(room.expected_kw(edges_s[:-1]), cars.max_kw.sum())
    waiting = cars.waiting()
    drift_kw = headroom.drift_kw(waiting, edges_s, present_kw, room_kw)
    increase_kw = headroom.highest_kw(waiting, edges_s, room_kw) - baseline_kw - drift_kw.clip(0)
    decrease_kw = present_kw + drift_kw.clip(max=0) - headroom.lowest_kw(waiting, edges_s, room_kw)
    if may_lose_a_charger:
        decrease_kw -= waiting.max_kw.max(initial=0)  # The car at a charger that drops out takes full power.

    offered_share = np.full(OUTLOOK_INTERVALS, _OFFERED_SHARE)
    if site.charge_first:
        offered_share *= 0.5 ** ((edges_s[1:] - now_s) / _CHARGE_FIRST_HALF_LIFE_S)
    return Outlook(
        start_s=interval_start_s(now_s),
        baseline_kw=baseline_kw.tolist(),
        increase=Headroom((offered_share * increase_kw).clip(0).round(2).tolist()),
        decrease=Headroom((offered_share * decrease_kw).clip(0).round(2).tolist()),
        response_s=_RESPONSE_S,
        settling_s=_SETTLING_S,
        drift_kw=drift_kw.round(2).tolist(),
        day_ahead_kw=baseline.to_the_end_of_tomorrow(now_s),
    )
