"""How much more can be promised. It needs no solver, so a request is answered at once.

A request can use every aggregator up to some response time, so the usable sets are nested. All requests can
then be met if, for each response time, those confined to it or faster fit within the room that is as fast.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.messages import Reply
from bspcore.services import Direction
from bspcore.times import DAY_S, HOUR_S, to_iso
from coordinator.commitment import Commitment, draining_h
from coordinator.supply import Supply

SMALLEST_KW = 0.1
_FURTHEST_DAYS = 40
"""A month's contract fits, and a mistyped year does not."""
_STORE_KEEPS_S = 60.0
"""Short of a reservoir, stored energy backs only a request that starts this soon."""


def decide(request: Commitment, held: Sequence[Commitment], supply: Supply) -> Reply:
    if request.end_s <= supply.now_s:
        return rejection(request.id, f"it ended at {to_iso(request.end_s)}, which is in the past")
    if request.end_s > supply.now_s + _FURTHEST_DAYS * DAY_S:
        return rejection(request.id, f"it ends more than {_FURTHEST_DAYS} days from now")
    if not supply.names:
        return rejection(request.id, "no aggregator is reporting")
    request = replace(request, start_s=max(request.start_s, supply.now_s))
    starts_now = request.start_s <= supply.now_s + _STORE_KEEPS_S
    draining_s = request.draining_s(supply.now_s, request.end_s)
    rooms_kw = {
        way: available_kw(request, way, held, supply, draining_s=draining_s, starts_now=starts_now)
        for way in request.directions
    }
    direction = min(rooms_kw, key=lambda way: rooms_kw[way])
    if rooms_kw[direction] >= request.size_kw:
        return Reply(request.id, "accepted", request.signed_kw, "within the room available")
    cut = replace(request, size_kw=round_down(rooms_kw[direction]))
    reason = _shortage(cut, direction, held, supply)
    if cut.size_kw < SMALLEST_KW:
        return rejection(request.id, reason)
    return Reply(request.id, "partial", cut.signed_kw, reason)


def rejection(activation_id: str, reason: str) -> Reply:
    return Reply(activation_id, "rejected", 0.0, reason)


def round_down(power_kw: float) -> float:
    return math.floor(power_kw * 100) / 100


def available_kw(
    request: Commitment,
    direction: Direction,
    held: Sequence[Commitment],
    supply: Supply,
    *,
    draining_s: float,
    starts_now: bool,
) -> float:
    """Return the most that could be held for the whole of this request, whatever its own size.

    Stored energy must last for `draining_s`. Unless it `starts_now`, only reservoirs count.
    """
    if not supply.names:
        return 0.0
    # Opposite requests are not netted: either may end or turn while the other goes on.
    others = [other for other in held if direction in other.directions and other.end_s > supply.now_s]
    times_s = supply.edges_s(request.start_s, request.end_s, [request, *others])[:-1]
    if (request.slowest_response_s(times_s) < supply.response_s[0]).any():
        return 0.0
    spare_kw = _spare_kw(others, direction, supply, times_s)
    if starts_now:
        spare_kw[:-1, 0] -= max(-direction.value * supply.granted_kw, 0)
    counted = supply.is_reservoir[direction] | starts_now
    burst_kw, stored_kwh = supply.burst_kw[direction] * counted, supply.stored_kwh[direction] * counted
    unbooked = 1 - _booked_kwh(others, direction, supply) / np.maximum(stored_kwh.cumsum(), 1e-9)
    lasting_kw = np.minimum(stored_kwh * HOUR_S / draining_s, burst_kw).cumsum() * unbooked.clip(0)
    extra_kw = np.minimum(lasting_kw[:, None], burst_kw.cumsum()[:, None] + spare_kw.clip(max=0))
    room_kw = spare_kw.clip(0) + extra_kw.clip(0)
    return float(room_kw[_confined(request, supply, times_s)].min())


def _confined(commitment: Commitment, supply: Supply, times_s: Floats) -> Bools:
    """Whether it can use no aggregator after each row."""
    return commitment.slowest_response_s(times_s) < np.append(supply.response_s[1:], math.inf)[:, None]


def _spare_kw(held: Sequence[Commitment], direction: Direction, supply: Supply, times_s: Floats) -> Floats:
    """Return the sustained room left up to each row. Where it is negative, stored energy is making it up."""
    spare_kw = supply.sustained_kw(direction, times_s).cumsum(axis=0)
    for commitment in held:
        spare_kw -= _confined(commitment, supply, times_s) * commitment.need_kw(times_s)
    spare_kw[-1] -= (-direction.value * supply.drift_kw(times_s)).clip(0)
    return spare_kw


def _booked_kwh(held: Sequence[Commitment], direction: Direction, supply: Supply) -> Floats:
    """Return the stored energy that earlier requests count on, up to each row."""
    if not held:
        return np.zeros(len(supply.names))
    edges_s = supply.edges_s(supply.now_s, max(commitment.end_s for commitment in held), held)
    booked_kwh: Floats = (-_spare_kw(held, direction, supply, edges_s[:-1])).clip(0) @ draining_h(held, edges_s)
    return booked_kwh


def _rivals(request: Commitment, direction: Direction, held: Sequence[Commitment]) -> list[Commitment]:
    return [
        other
        for other in held
        if direction in other.directions and other.start_s < request.end_s and request.start_s < other.end_s
    ]


def _shortage(cut: Commitment, direction: Direction, held: Sequence[Commitment], supply: Supply) -> str:
    service = cut.service
    if supply.response_s[0] > service.full_activation_s:
        return (
            f"{service.name} must be delivered within {service.full_activation_s:g} s, "
            f"and the fastest aggregator needs {supply.response_s[0]:g} s"
        )
    reason = (
        f"the aggregators can {direction.name.lower()} by only {cut.size_kw:g} kW within "
        f"{service.full_activation_s:g} s and hold it for {(cut.end_s - cut.start_s) / 60:.0f} min"
    )
    rivals = _rivals(cut, direction, held)
    return f"{reason}, beside {len(rivals)} accepted earlier for the same time" if rivals else reason
