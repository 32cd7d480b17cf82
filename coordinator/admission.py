"""How much more can be promised. It needs no solver, so a request is answered at once.

All requests can be met if, for each group of aggregators, those requests that are confined to it fit within its room
(Hall's theorem). A request can use every aggregator up to some response time, so few groups need checking: the
fastest one, the fastest two, and so on. Thresholds in the loads answer the frequency sooner than commands could, so
each of these groups is checked once more with the aggregators that have such thresholds added.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.messages import Reply
from bspcore.services import Direction
from bspcore.times import DAY_S, HOUR_S, to_iso
from coordinator import reasons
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
        return Reply(request.id, "accepted", request.signed_kw, reasons.acceptance(request, supply))
    cut = replace(request, size_kw=round_down(rooms_kw[direction]))
    reason = reasons.shortage(cut, direction, held, supply)
    if cut.size_kw < SMALLEST_KW:
        return rejection(request.id, reason)
    return Reply(request.id, "partial", cut.signed_kw, reason + reasons.noise_warning(cut, supply))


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
    if not supply.eligible(request, times_s).any(axis=0).all():
        return 0.0
    return min(
        _available_kw(request, direction, others, groups, times_s, draining_s, starts_now=starts_now)
        for groups in _Groups.of(supply, [request, *others])
    )


@dataclass(frozen=True)
class _Groups:
    """Group k holds the k + 1 fastest aggregators, and those that are `always` in."""

    supply: Supply
    always: Bools

    @classmethod
    def of(cls, supply: Supply, commitments: Sequence[Commitment]) -> list["_Groups"]:
        families = [np.zeros(len(supply.names), bool)]
        is_sooner = supply.frequency_response_s < supply.response_s
        allowed_s = {each.service.full_activation_s for each in commitments if each.follows_frequency}
        families += [is_sooner & (supply.frequency_response_s <= limit_s) for limit_s in allowed_s if is_sooner.any()]
        return [cls(supply, always) for always in families]

    def sums(self, values: Floats) -> Floats:
        """Add up the aggregators' rows for each group."""
        if not self.always.any():
            return values.cumsum(axis=0)
        always = self.always.reshape(-1, *[1] * (values.ndim - 1))
        sums: Floats = (values * ~always).cumsum(axis=0) + (values * always).sum(axis=0)
        return sums

    def confine(self, commitment: Commitment, times_s: Floats) -> Bools:
        """Return whether it can use no aggregator outside each group, at each time."""
        outside_s = np.where(self.always, math.inf, self.supply.responses_s(commitment))
        fastest_outside_s = np.minimum.accumulate(np.append(outside_s[1:], math.inf)[::-1])[::-1]
        return commitment.slowest_response_s(times_s) < fastest_outside_s[:, None]


def _available_kw(
    request: Commitment,
    direction: Direction,
    others: Sequence[Commitment],
    groups: _Groups,
    times_s: Floats,
    draining_s: float,
    *,
    starts_now: bool,
) -> float:
    supply = groups.supply
    spare_kw = _spare_kw(others, direction, groups, times_s)
    if starts_now:
        spare_kw[:-1, 0] -= max(-direction.value * supply.granted_kw, 0)
    counted = supply.is_reservoir[direction] | starts_now
    burst_kw, stored_kwh = supply.burst_kw[direction] * counted, supply.stored_kwh[direction] * counted
    unbooked = 1 - _booked_kwh(others, direction, groups) / np.maximum(groups.sums(stored_kwh), 1e-9)
    lasting_kw = groups.sums(np.minimum(stored_kwh * HOUR_S / draining_s, burst_kw)) * unbooked.clip(0)
    extra_kw = np.minimum(lasting_kw[:, None], groups.sums(burst_kw)[:, None] + spare_kw.clip(max=0))
    room_kw = spare_kw.clip(0) + extra_kw.clip(0)
    return float(room_kw[groups.confine(request, times_s)].min())


def _spare_kw(held: Sequence[Commitment], direction: Direction, groups: _Groups, times_s: Floats) -> Floats:
    """Return the sustained room left in each group. Where it is negative, stored energy is making it up."""
    spare_kw = groups.sums(groups.supply.sustained_kw(direction, times_s))
    for commitment in held:
        spare_kw -= groups.confine(commitment, times_s) * commitment.need_kw(times_s)
    spare_kw[-1] -= (-direction.value * groups.supply.drift_kw(times_s)).clip(0)
    return spare_kw


def _booked_kwh(held: Sequence[Commitment], direction: Direction, groups: _Groups) -> Floats:
    """Return the stored energy that earlier requests count on, in each group."""
    supply = groups.supply
    if not held:
        return np.zeros(len(supply.names))
    edges_s = supply.edges_s(supply.now_s, max(commitment.end_s for commitment in held), held)
    booked_kwh: Floats = (-_spare_kw(held, direction, groups, edges_s[:-1])).clip(0) @ draining_h(held, edges_s)
    return booked_kwh
