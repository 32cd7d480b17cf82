"""Decides when a site may rest, which it does while nothing is asked of it and nothing needs correcting."""

import math
from collections.abc import Mapping, Sequence

from bspcore.limits import LONGEST_REST_S
from coordinator.members import Member, Members
from coordinator.trim import within_reach

_OVERDUE_S = LONGEST_REST_S + 1
_TOLERANCE_SHARE = 0.005
_SMALLEST_TOLERANCE_KW = 0.05


class Rest:
    """Knows whether the site is at rest, and for how long the coordinator can then leave its last tick standing.

    A site is at rest while no commitment is near, every aggregator has lately reported that it is steady, and the trim
    and tuning have brought each set-point back to within 0.5 %, or 50 W, of what its fleet would draw unasked. Those
    loops then stand still, and the dispatches let the fleets leave out readings that hold no news.

    At rest, a tick only repeats the last status and meters it, until a report comes or the clock passes a multiple of
    `LONGEST_REST_S`. Gates close and intervals begin on such multiples, so none of them is missed.
    """

    def __init__(self, members: Members) -> None:
        self.is_resting = False
        self._members = members
        self._repeats_in = math.nan
        """The span of the clock, by its number, in which the last tick still stands."""

    def judge(self, heard: Sequence[Member], asked_kw: Mapping[str, float], now_s: float, *, is_idle: bool) -> None:
        """Set `is_resting`, given the set-points that are about to be sent."""
        self.is_resting = (
            is_idle
            and len(heard) == len(self._members.names)
            and all(member.report.is_steady and now_s - member.report.time_s < _OVERDUE_S for member in heard)
            and all(self._is_unasked(member, asked_kw[member.name], now_s) for member in heard)
        )
        self._repeats_in = now_s // LONGEST_REST_S if self.is_resting else math.nan

    def may_repeat(self, now_s: float) -> bool:
        return now_s // LONGEST_REST_S == self._repeats_in

    def note_news(self) -> None:
        """Have the next tick do all its work."""
        self._repeats_in = math.nan

    def _is_unasked(self, member: Member, asked_kw: float, now_s: float) -> bool:
        # A set-point is for the coming second.
        unasked_kw = within_reach(member, self._members.baseline_kw(member.name, now_s + 1) + member.report.wish_kw)
        return math.isclose(asked_kw, unasked_kw, rel_tol=_TOLERANCE_SHARE, abs_tol=_SMALLEST_TOLERANCE_KW)
