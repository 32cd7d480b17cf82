"""Hands the frequency-following part of the plan to the aggregators that can follow it by themselves."""

from collections.abc import Sequence
from typing import Any

from bspcore.messages import Band
from bspcore.services import Direction
from coordinator.commitment import Commitment
from coordinator.members import Member
from coordinator.planning import Plan

Delegated = dict[tuple[str, Direction], float]
"""The share of each activation, in each direction, that the coordinator no longer has to dispatch."""


def delegate(
    running: Sequence[Commitment], plan: Plan, members: Sequence[Member], time_s: float
) -> tuple[dict[str, tuple[Band, ...]], Delegated]:
    bands: dict[str, tuple[Band, ...]] = {}
    delegated: Delegated = {}
    followers = [member.name for member in members if member.outlook.follows_frequency]
    for commitment in running if followers else ():
        if not commitment.follows_frequency:
            continue
        for name in followers:
            shares = {way: _share(plan, commitment, way, name, members, time_s) for way in Direction}
            for way, share in shares.items():
                delegated[commitment.id, way] = delegated.get((commitment.id, way), 0.0) + share
            if any(shares.values()):
                service: Any = commitment.service.name
                capacities_kw = (
                    round(commitment.size_kw * shares[way], 3) for way in (Direction.INCREASE, Direction.DECREASE)
                )
                bands[name] = (
                    *bands.get(name, ()),
                    Band(service, next(capacities_kw), next(capacities_kw), commitment.end_s),
                )
    return bands, delegated


def _share(
    plan: Plan, commitment: Commitment, direction: Direction, name: str, members: Sequence[Member], time_s: float
) -> float:
    """Scaled to the whole: where the plan is short of stored energy, all that was sold is still owed."""
    shares = plan.get((commitment.id, direction))
    if shares is None:
        return 0.0
    return shares.at(name, time_s) / max(sum(shares.at(member.name, time_s) for member in members), 1e-9)
