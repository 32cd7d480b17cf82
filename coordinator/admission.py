"""How much more can be promised. It needs no solver, so a request is answered at once.

A request can use every aggregator up to some response time, so the usable sets are nested. All requests can
then be met if, for each response time, those confined to it or faster fit within the room that is as fast.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bspcore.arrays import Floats
from bspcore.messages import Reply
from bspcore.services import Direction
from bspcore.times import HOUR_S, to_iso
from coordinator.commitment import Commitment
from coordinator.supply import Supply

SMALLEST_KW = 0.1
_STORE_KEEPS_S = 60.0
"""Stored energy backs only a request that starts this soon; by later, it may have been spent."""


def decide(request: Commitment, held: Sequence[Commitment], supply: Supply) -> tuple[Reply, Commitment | None]:
    """Return the answer, and what has been promised by it."""
    if request.end_s <= supply.now_s:
        return rejection(request.id, f"it ended at {to_iso(request.end_s)}, which is in the past"), None
    if not supply.names:
        return rejection(request.id, "no aggregator is reporting"), None
    request = replace(request, start_s=max(request.start_s, supply.now_s))
    stored = request.start_s <= supply.now_s + _STORE_KEEPS_S
    rooms_kw = {way: available_kw(request, way, held, supply, use_stored=stored) for way in request.directions}
    direction = min(rooms_kw, key=lambda way: rooms_kw[way])
    if rooms_kw[direction] >= request.size_kw:
        return Reply(request.id, "accepted", request.signed_kw, "within the room available"), request
    cut = replace(request, size_kw=round_down(rooms_kw[direction]))
    reason = _shortage(cut, direction, held, supply)
    if cut.size_kw < SMALLEST_KW:
        return rejection(request.id, reason), None
    return Reply(request.id, "partial", cut.signed_kw, reason), cut


def rejection(activation_id: str, reason: str) -> Reply:
    return Reply(activation_id, "rejected", 0.0, reason)


def round_down(power_kw: float) -> float:
    return math.floor(power_kw * 100) / 100


def available_kw(
    request: Commitment, direction: Direction, held: Sequence[Commitment], supply: Supply, *, use_stored: bool
) -> float:
    """Return the most that could be held for the whole of this request, whatever its own size."""
    if not supply.names:
        return 0.0
    # Opposite requests are not netted: either may end or turn while the other goes on.
    rivals = _rivals(request, direction, held)
    times_s = supply.edges_s(request.start_s, request.end_s, [request, *rivals])[:-1]
    if (request.slowest_response_s(times_s) < supply.response_s[0]).any():
        return 0.0
    room_kw = supply.sustained_kw(direction, times_s)
    if use_stored:
        until_s = max(commitment.end_s for commitment in [request, *rivals])
        spread_kw = supply.stored_kwh[direction] * HOUR_S / (until_s - supply.now_s)
        room_kw = room_kw + np.minimum(spread_kw, supply.burst_kw[direction])[:, None]

    def confined(commitment: Commitment) -> Floats:
        """Whether it cannot use any aggregator after each row."""
        next_response_s = np.append(supply.response_s[1:], math.inf)
        return (commitment.slowest_response_s(times_s) < next_response_s[:, None]).astype(float)

    spare_kw = room_kw.cumsum(axis=0) - sum(confined(rival) * rival.need_kw(times_s) for rival in rivals)
    spare_kw[-1] -= (-direction.value * supply.drift_kw(times_s)).clip(0)
    if use_stored:
        spare_kw[:-1, 0] -= max(-direction.value * supply.granted_kw, 0)
    return max(float(spare_kw[confined(request) > 0].min()), 0.0)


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
