"""The fast trim: each second, what the slower aggregators leave undone goes to the fastest with room."""

from collections.abc import Mapping, Sequence
from itertools import groupby

from coordinator.members import Member

_KEPT_FREE_SHARE = 0.04
"""Of a tier's range. It calls on the next one this far from its limit, and so can still regulate."""
_SHORTEST_MEMORY_S = 8.0
_BIAS_LIMIT_SHARE = 0.1


class Errors:
    """How far each member is from what was planned for it, as far as the trim can act on that.

    A fleet behind a slow link would answer an error only once it had passed, which adds to it. So the errors are
    smoothed over the lag of the fleet that is to make them up.
    """

    def __init__(self) -> None:
        self.kw: dict[str, float] = {}

    def observe(self, members: Sequence[Member], base_kw: Mapping[str, float]) -> None:
        fastest = _fastest_with_reach(members)
        memory_s = max(fastest.outlook.link.lag_s if fastest else 0, 1)
        errors_kw = {member.name: member.report.dispatched_kw - base_kw[member.name] for member in members}
        smoothed_kw = {name: self.kw.get(name, kw) for name, kw in errors_kw.items()}
        self.kw = {name: kw + (errors_kw[name] - kw) / memory_s for name, kw in smoothed_kw.items()}


def _fastest_with_reach(members: Sequence[Member]) -> Member | None:
    return next((member for member in members if member.report.max_kw > member.report.min_kw), None)


def cascade(
    members: Sequence[Member], base_kw: Mapping[str, float], target_kw: float, errors_kw: Mapping[str, float]
) -> dict[str, float]:
    """Return what to ask of each member, given the fastest first, so that together they draw the target.

    A tier answers only for the errors of slower ones, so no loop closes between them. A member with no
    error is taken to draw what was planned.
    """
    tiers = [list(tier) for _, tier in groupby(members, key=lambda member: member.pace_s)]
    tier_errors_kw = [sum(errors_kw.get(member.name, 0.0) for member in tier) for tier in tiers]
    gap_kw = target_kw - sum(base_kw.values())
    asked_kw: dict[str, float] = {}
    faster_min_kw = faster_max_kw = 0.0
    for rank, tier in enumerate(tiers):
        left_kw = gap_kw - sum(tier_errors_kw[rank + 1 :])
        overflow_kw = left_kw - min(max(left_kw, faster_min_kw), faster_max_kw)
        asked_kw |= _spread(tier, base_kw, overflow_kw)
        for member in tier:
            report = member.report
            kept_free_kw = _KEPT_FREE_SHARE * (report.max_kw - report.min_kw)
            faster_min_kw += report.min_kw + kept_free_kw - base_kw[member.name]
            faster_max_kw += report.max_kw - kept_free_kw - base_kw[member.name]
    return asked_kw


def _spread(tier: Sequence[Member], base_kw: Mapping[str, float], extra_kw: float) -> dict[str, float]:
    """Share within a tier in proportion to room, after bringing each within its reach."""
    reachable_kw = {member.name: within_reach(member, base_kw[member.name]) for member in tier}
    extra_kw += sum(base_kw[name] - kw for name, kw in reachable_kw.items())
    rooms_kw = {m.name: (m.report.max_kw if extra_kw > 0 else m.report.min_kw) - reachable_kw[m.name] for m in tier}
    total_kw = sum(rooms_kw.values())
    used = min(extra_kw / total_kw, 1.0) if total_kw else 0.0
    return {name: kw + used * rooms_kw[name] for name, kw in reachable_kw.items()}


def within_reach(member: Member, power_kw: float) -> float:
    return min(max(power_kw, member.report.min_kw), member.report.max_kw)


class EnergyTrim:
    """Integrates the portfolio's error, so that a slip of a second or two is made up within the same minute."""

    def __init__(self) -> None:
        self.bias_kw = 0.0
        self._ticks_held = 0

    def hold(self, members: Sequence[Member]) -> None:
        """The time that a new request takes to arrive is no slip, and making it up would overshoot."""
        self.bias_kw = 0.0
        self._ticks_held = round(self._memory_s(members, 0))

    def observe(self, missing_kw: float, members: Sequence[Member], age_s: float) -> None:
        if self._ticks_held:
            self._ticks_held -= 1
            return
        fastest = _fastest_with_reach(members)
        if fastest and abs(missing_kw) < fastest.report.step_kw:
            # Making this up would switch a relay to and fro. Left to last, it goes to a finer fleet by tuning.
            self.bias_kw -= self.bias_kw / self._memory_s(members, age_s)
            return
        limit_kw = _BIAS_LIMIT_SHARE * sum(member.report.max_kw - member.report.min_kw for member in members)
        room_kw = sum(
            (m.report.max_kw if missing_kw > 0 else m.report.min_kw) - m.report.dispatched_kw for m in members
        )
        can_be_made_up = room_kw * missing_kw > missing_kw**2
        if can_be_made_up or missing_kw * self.bias_kw < 0:
            self.bias_kw += missing_kw / self._memory_s(members, age_s)
        self.bias_kw = min(max(self.bias_kw, -limit_kw), limit_kw)

    @staticmethod
    def _memory_s(members: Sequence[Member], age_s: float) -> float:
        """Slow enough to be stable behind the fastest aggregator, its link and the network's delay."""
        fastest = _fastest_with_reach(members)
        response_s = fastest.outlook.response_s + 2 * fastest.outlook.link.lag_s if fastest else 0
        return max(_SHORTEST_MEMORY_S, response_s, 6 * age_s)
