"""Whether the capacity that was accepted is really there, which is what availability is paid for."""

from collections.abc import Sequence

from bspcore.services import Direction
from coordinator.commitment import Commitment
from coordinator.members import Member


def available_share(
    commitment: Commitment, running: Sequence[Commitment], heard: Sequence[Member], time_s: float
) -> float:
    """Return the share of a running commitment's size that the aggregators could give in this second.

        share = min(capacity of the aggregators that are heard / sizes of all running commitments, 1)

    Both are taken in one direction, and the worse of the commitment's directions counts. Only fleets that are fast
    enough can back a commitment that follows the frequency, and such commitments have the first claim on them. So for
    one of those, only these fleets and these commitments are counted. For the other services, speed is checked at
    admission, and a fleet that has slowed since shows in the energy that it delivers.
    """
    if commitment.follows_frequency:
        heard = [member for member in heard if member.frequency_response_s <= commitment.service.full_activation_s]
        running = [other for other in running if other.follows_frequency]
    share = 1.0
    for direction in commitment.directions:
        needed_kw = sum(other.size_kw for other in running if direction in other.directions)
        capacity_kw = sum(_capacity_kw(member, direction, time_s) for member in heard)
        share = min(share, capacity_kw / needed_kw)
    return share


def _capacity_kw(member: Member, direction: Direction, time_s: float) -> float:
    """Return the largest of its headroom, its reach right now and what it is giving, each from its own baseline."""
    if member.outlook.is_watched:
        return 0.0
    interval = member.interval(time_s)
    headroom = member.headroom(direction)
    headroom_kw = headroom.sustained_kw[interval]
    if headroom.stored_kwh > 0:
        headroom_kw += headroom.burst_kw
    baseline_kw = member.outlook.baseline_kw[interval]
    limit_kw = member.report.max_kw if direction is Direction.INCREASE else member.report.min_kw
    reach_kw = direction.value * (limit_kw - baseline_kw)
    giving_kw = direction.value * (member.report.best_kw - baseline_kw)
    return max(headroom_kw, reach_kw, giving_kw)
