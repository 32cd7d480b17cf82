"""Whether the capacity that was accepted is really there, which is what availability is paid for."""

from collections.abc import Sequence

from bspcore.services import Direction
from coordinator.commitment import Commitment
from coordinator.members import Member
from coordinator.supply import headroom_of


def held_share(commitment: Commitment, running: Sequence[Commitment], heard: Sequence[Member], time_s: float) -> float:
    """Return the aggregators' capacity over what is needed of it, at most 1, in the direction in which that is least.

    Only fleets that are fast enough can hold a capacity that follows the frequency, and it has the first claim on them.
    """
    if commitment.follows_frequency:
        heard = [member for member in heard if member.frequency_delivery_s <= commitment.service.full_activation_s]
        running = [other for other in running if other.follows_frequency]
    share = 1.0
    for direction in commitment.directions:
        needed_kw = sum(other.size_kw for other in running if direction in other.directions)
        share = min(share, sum(_capacity_kw(member, direction, time_s) for member in heard) / needed_kw)
    return share


def _capacity_kw(member: Member, direction: Direction, time_s: float) -> float:
    """Return the most of its room, its reach right now and what it is giving, each counted from its baseline."""
    if member.outlook.is_watched:
        return 0.0
    report, room, interval = member.report, headroom_of(member, direction), member.interval(time_s)
    room_kw = room.sustained_kw[interval] + (room.burst_kw if room.stored_kwh > 0 else 0.0)
    limit_kw = report.max_kw if direction is Direction.INCREASE else report.min_kw
    baseline_kw = member.outlook.baseline_kw[interval]
    return max(room_kw, direction.value * (limit_kw - baseline_kw), direction.value * (report.best_kw - baseline_kw))
