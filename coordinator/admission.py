"""Admission: how much of a request can be promised beside the commitments that were accepted earlier.

It needs no solver, so a request is answered at once. All commitments can be met if, for each group of aggregators,
those that are confined to the group fit within its headroom (Hall's theorem). A commitment can use every aggregator up
to some response time, so few groups need checking: the fastest one, the fastest two, and so on. Thresholds in the
loads answer the frequency sooner than commands could, so each of these groups is checked again with the aggregators
that have such thresholds added. `available_kw` states the formula, and `decide` turns its answer into a reply.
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
from coordinator.capacity import CapacityTable
from coordinator.commitment import TINY, Commitment, draining_h

SMALLEST_KW = 0.1
"""Less than this is neither offered nor accepted as a part of a request."""
_FURTHEST_DAYS = 40
"""A month's contract fits, and a mistyped year does not."""
_STARTS_NOW_WITHIN_S = 60.0
"""Stored energy that is not in a reservoir may be gone later, so it backs only a request that starts this soon."""


def decide(request: Commitment, earlier: Sequence[Commitment], capacity: CapacityTable) -> Reply:
    """Accept a request whole, accept the part of it that is available, or reject it.

    Only the time from now on counts. A capacity that follows a signal both ways must be available both ways, so the
    tighter direction decides. A part is rounded down to 0.01 kW, and rejected if it is under `SMALLEST_KW`. Earlier
    commitments are never cut to let a new one in.
    """
    now_s = capacity.now_s
    if request.end_s <= now_s:
        return rejection(request.id, f"it ended at {to_iso(request.end_s)}, which is in the past")
    if request.end_s > now_s + _FURTHEST_DAYS * DAY_S:
        return rejection(request.id, f"it ends more than {_FURTHEST_DAYS} days from now")
    if not capacity.names:
        return rejection(request.id, "no aggregator is reporting")

    request = replace(request, start_s=max(request.start_s, now_s))
    starts_now = request.start_s <= now_s + _STARTS_NOW_WITHIN_S
    draining_s = request.draining_s(now_s, request.end_s)
    limits_kw = {
        direction: available_kw(request, direction, earlier, capacity, draining_s=draining_s, starts_now=starts_now)
        for direction in request.directions
    }
    tightest = min(limits_kw, key=lambda direction: limits_kw[direction])
    if limits_kw[tightest] >= request.size_kw:
        return Reply(request.id, "accepted", request.signed_kw, reasons.acceptance(request, capacity))

    reduced = replace(request, size_kw=round_down(limits_kw[tightest]))
    reason = reasons.shortage(reduced, tightest, earlier, capacity)
    if reduced.size_kw < SMALLEST_KW:
        return rejection(request.id, reason)
    return Reply(request.id, "partial", reduced.signed_kw, reason + reasons.noise_warning(reduced, capacity))


def rejection(activation_id: str, reason: str) -> Reply:
    return Reply(activation_id, "rejected", 0.0, reason)


def round_down(power_kw: float) -> float:
    """Round down to 0.01 kW."""
    return math.floor(power_kw * 100) / 100


def available_kw(
    request: Commitment,
    direction: Direction,
    earlier: Sequence[Commitment],
    capacity: CapacityTable,
    *,
    draining_s: float,
    starts_now: bool,
) -> float:
    """Return the most power that could be added in one direction from the request's start to its end.

    The request's own size plays no part. A commitment is *confined* to a group at a time if no aggregator outside the
    group is fast enough to carry it then. For each group g and time step t, with sums over the group's aggregators:

        spare[g, t] = sum of sustained headroom - sizes of the earlier commitments confined to g - offset[g, t]    kW
        reserved[g] = sum over all steps of max(-spare[g, t], 0) x draining_h[t]                                  kWh
        lasting[g]  = sum of min(stored energy / draining_s, burst) x max(1 - reserved[g] / sum of stored, 0)      kW
        extra[g, t] = min(lasting[g], sum of burst - max(-spare[g, t], 0))                                         kW

        available   = the least max(spare, 0) + max(extra, 0), over every g and t at which the request is confined to g

    Where spare is negative, earlier commitments are living on stored energy. `reserved` is what they so take from now
    until the last of them ends, `lasting` is the power that the rest of the stores can keep up for `draining_s`, and
    `extra` is as much of that as the burst power still allows. Unless the request `starts_now`, only reservoirs count
    as stores. `commitment.draining_h` gives the hours of each step in which stores are drawn on. The answer is 0 if at
    some time no aggregator is fast enough (see `Commitment.slowest_response_s`).

    The offset is a departure from the baseline that must be made up first, and counts only if it is against
    `direction`. In the group of all aggregators it is the portfolio's drift. In every smaller group it is
    `capacity.granted_kw`, but only in the first step of a request that `starts_now`, and not towards `reserved`.
    """
    if not capacity.names:
        return 0.0
    # Opposite requests are not netted: either may end or turn while the other goes on.
    competing = [other for other in earlier if direction in other.directions and other.end_s > capacity.now_s]
    times_s = capacity.edges_s(request.start_s, request.end_s, [request, *competing])[:-1]
    has_a_carrier = capacity.eligible(request, times_s).any(axis=0)
    if not has_a_carrier.all():
        return 0.0
    return min(
        _available_in_groups_kw(request, direction, competing, groups, times_s, draining_s, starts_now=starts_now)
        for groups in _NestedGroups.families(capacity, [request, *competing])
    )


@dataclass(frozen=True)
class _NestedGroups:
    """A family of groups, each within the next. Group k has the k + 1 fastest aggregators and those `in_every_group`.

    Arrays that it returns have a row for each group, and the last group has all aggregators.
    """

    capacity: CapacityTable
    in_every_group: Bools

    @classmethod
    def families(cls, capacity: CapacityTable, commitments: Sequence[Commitment]) -> list["_NestedGroups"]:
        """Return the plain family, and one for each full activation time among those that follow the frequency.

        Each of the latter adds the aggregators whose thresholds answer within that time, and sooner than commands.
        """
        families = [cls(capacity, np.zeros(len(capacity.names), bool))]
        has_faster_thresholds = capacity.frequency_response_s < capacity.response_s
        if has_faster_thresholds.any():
            limits_s = {each.service.full_activation_s for each in commitments if each.follows_frequency}
            for limit_s in limits_s:
                families.append(cls(capacity, has_faster_thresholds & (capacity.frequency_response_s <= limit_s)))
        return families

    def sums(self, values: Floats) -> Floats:
        """Add up the aggregators' rows for each group."""
        if not self.in_every_group.any():
            return values.cumsum(axis=0)
        is_common = self.in_every_group if values.ndim == 1 else self.in_every_group[:, None]
        sums: Floats = np.where(is_common, 0, values).cumsum(axis=0) + np.where(is_common, values, 0).sum(axis=0)
        return sums

    def confines(self, commitment: Commitment, times_s: Floats) -> Bools:
        """Return whether the commitment can use no aggregator outside each group, at each time."""
        # Outside group k are the aggregators after the k-th. If even the fastest of those is too slow, all are.
        responses_s = np.where(self.in_every_group, math.inf, self.capacity.responses_s(commitment))
        next_outside_s = np.append(responses_s[1:], math.inf)
        fastest_outside_s = np.minimum.accumulate(next_outside_s[::-1])[::-1]
        return commitment.slowest_response_s(times_s) < fastest_outside_s[:, None]


def _available_in_groups_kw(
    request: Commitment,
    direction: Direction,
    competing: Sequence[Commitment],
    groups: _NestedGroups,
    times_s: Floats,
    draining_s: float,
    *,
    starts_now: bool,
) -> float:
    """Evaluate the formula of `available_kw` for one family of groups."""
    capacity = groups.capacity
    spare_kw = _spare_kw(competing, direction, groups, times_s)
    if starts_now:
        # The faster aggregators may have to cover for a fleet that is still on its way back to the baseline.
        spare_kw[:-1, 0] -= max(-direction.value * capacity.granted_kw, 0)

    store_counts = capacity.is_reservoir[direction] | starts_now
    burst_kw = np.where(store_counts, capacity.burst_kw[direction], 0.0)
    stored_kwh = np.where(store_counts, capacity.stored_kwh[direction], 0.0)
    reserved_share = _reserved_kwh(competing, direction, groups) / np.maximum(groups.sums(stored_kwh), TINY)
    each_lasting_kw = np.minimum(stored_kwh * HOUR_S / draining_s, burst_kw)
    lasting_kw = groups.sums(each_lasting_kw) * (1 - reserved_share).clip(0)
    free_burst_kw = groups.sums(burst_kw)[:, None] + spare_kw.clip(max=0)
    extra_kw = np.minimum(lasting_kw[:, None], free_burst_kw)

    free_kw = spare_kw.clip(0) + extra_kw.clip(0)
    return float(free_kw[groups.confines(request, times_s)].min())


def _spare_kw(competing: Sequence[Commitment], direction: Direction, groups: _NestedGroups, times_s: Floats) -> Floats:
    """Return the sustained headroom left in each group at each time. Stored energy makes up what is negative."""
    spare_kw = groups.sums(groups.capacity.sustained_kw(direction, times_s))
    for commitment in competing:
        spare_kw -= np.where(groups.confines(commitment, times_s), commitment.need_kw(times_s), 0.0)
    adverse_drift_kw = (-direction.value * groups.capacity.drift_kw(times_s)).clip(0)
    spare_kw[-1] -= adverse_drift_kw
    return spare_kw


def _reserved_kwh(competing: Sequence[Commitment], direction: Direction, groups: _NestedGroups) -> Floats:
    """Return the stored energy that earlier commitments count on, in each group."""
    capacity = groups.capacity
    if not competing:
        return np.zeros(len(capacity.names))
    last_end_s = max(commitment.end_s for commitment in competing)
    edges_s = capacity.edges_s(capacity.now_s, last_end_s, competing)
    from_stores_kw = (-_spare_kw(competing, direction, groups, edges_s[:-1])).clip(0)
    reserved_kwh: Floats = from_stores_kw @ draining_h(competing, edges_s)
    return reserved_kwh
