"""Hands the frequency-following part of the plan to the aggregators that can follow the frequency by themselves.

Such an aggregator is sent a `Band`: a capacity in each direction, which it delivers on top of its set-point without
waiting for the coordinator. The dispatcher then takes that share out of what it dispatches.
"""

from collections.abc import Sequence

from bspcore.messages import Band
from bspcore.services import Direction
from coordinator.commitment import TINY, Commitment
from coordinator.members import Member
from coordinator.planning import Plan

Delegated = dict[tuple[str, Direction], float]
"""The share of each activation, in each direction, that the coordinator no longer has to dispatch."""


def delegate(
    running: Sequence[Commitment], plan: Plan, members: Sequence[Member], time_s: float
) -> tuple[dict[str, tuple[Band, ...]], Delegated]:
    """Return the bands for each aggregator by its name, and the shares that they cover."""
    bands: dict[str, tuple[Band, ...]] = {}
    delegated: Delegated = {}
    followers = [member.name for member in members if member.outlook.follows_frequency]
    if not followers:
        return bands, delegated
    for commitment in running:
        if not commitment.follows_frequency:
            continue
        for name in followers:
            shares = {direction: _share(plan, commitment, direction, name, members, time_s) for direction in Direction}
            for direction, share in shares.items():
                delegated[commitment.id, direction] = delegated.get((commitment.id, direction), 0.0) + share
            if any(shares.values()):
                increase_kw = round(commitment.size_kw * shares[Direction.INCREASE], 3)
                decrease_kw = round(commitment.size_kw * shares[Direction.DECREASE], 3)
                band = Band(commitment.service.name, increase_kw, decrease_kw, commitment.end_s)
                bands[name] = (*bands.get(name, ()), band)
    return bands, delegated


def _share(
    plan: Plan, commitment: Commitment, direction: Direction, name: str, members: Sequence[Member], time_s: float
) -> float:
    """Return an aggregator's planned share, scaled so that those of all that are heard sum to 1.

    Where the plan is short of stored energy, all that was sold is still owed.
    """
    shares = plan.get((commitment.id, direction))
    if shares is None:
        return 0.0
    total = sum(shares.at(member.name, time_s) for member in members)
    return shares.at(name, time_s) / max(total, TINY)
