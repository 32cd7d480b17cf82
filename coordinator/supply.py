"""Every aggregator's room as arrays on one time axis, for admission, offers and planning."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from bspcore.arrays import Bools, Floats, Ints
from bspcore.messages import Headroom
from bspcore.services import Direction
from bspcore.times import INTERVAL_S, OUTLOOK_INTERVALS, interval_start_s
from coordinator.commitment import HANDOVER_RESPONSES, Commitment
from coordinator.members import Member


def headroom_of(member: Member, direction: Direction) -> Headroom:
    return member.outlook.increase if direction is Direction.INCREASE else member.outlook.decrease


class Supply:
    """A frozen picture. Rows are aggregators, the fastest first."""

    def __init__(self, members: Sequence[Member], now_s: float, granted_kw: float = 0.0) -> None:
        members = sorted(members, key=lambda member: member.delivery_s)
        self.now_s = now_s
        self.names = [member.name for member in members]
        self.response_s = np.array([member.delivery_s for member in members])
        self.frequency_response_s = np.array([member.frequency_delivery_s for member in members])
        self.links = [member.outlook.link for member in members]
        self.is_watched = [member.outlook.is_watched for member in members]
        self.is_unmeasured = any(m.outlook.link.steerable is None and not m.outlook.is_watched for m in members)
        """Some fleet has yet to show that it obeys, so there may be more room in a moment."""
        self.noise_kw = math.hypot(*(member.outlook.noise_kw for member in members))
        self.follows_frequency = np.array([member.outlook.follows_frequency for member in members], bool)
        self.granted_kw = granted_kw
        """How far the fleets are off the baseline by permission, which a request must first undo."""
        self._start_s = interval_start_s(now_s)
        self._sustained_kw = {way: np.zeros((len(members), OUTLOOK_INTERVALS + 1)) for way in Direction}
        self._drift_kw = np.zeros(OUTLOOK_INTERVALS + 1)
        for row, member in enumerate(members):
            self._add(row, member)
        self.burst_kw = {way: np.array([headroom_of(member, way).burst_kw for member in members]) for way in Direction}
        self.stored_kwh = {
            way: np.array([headroom_of(member, way).stored_kwh for member in members]) for way in Direction
        }

        self.is_reservoir = {
            way: np.array([headroom_of(m, way).is_reservoir for m in members], bool) for way in Direction
        }

    def responses_s(self, commitment: Commitment) -> Floats:
        return self.frequency_response_s if commitment.follows_frequency else self.response_s

    def eligible(self, commitment: Commitment, times_s: Floats) -> Bools:
        """Return whether each aggregator is fast enough to carry this at each time."""
        return self.responses_s(commitment)[:, None] <= commitment.slowest_response_s(times_s)

    def sustained_kw(self, direction: Direction, times_s: Floats) -> Floats:
        return self._sustained_kw[direction][:, self._columns(times_s)]

    def drift_kw(self, times_s: Floats) -> Floats:
        return self._drift_kw[self._columns(times_s)]

    def edges_s(self, from_s: float, until_s: float, commitments: Iterable[Commitment]) -> Floats:
        """Cut a span wherever room, need or eligibility changes."""
        cuts_s = [np.array([from_s, until_s]), self._start_s + INTERVAL_S * np.arange(OUTLOOK_INTERVALS + 1.0)]
        handovers_s = HANDOVER_RESPONSES * np.unique(self.response_s)
        for commitment in commitments:
            cuts_s.append(np.array([commitment.start_s, commitment.end_s]))
            if commitment.step:
                too_slow = handovers_s > HANDOVER_RESPONSES * commitment.service.full_activation_s
                cuts_s.append(commitment.start_s + handovers_s[too_slow])
        return np.unique(np.concatenate(cuts_s).clip(from_s, until_s))

    def _columns(self, times_s: Floats) -> Ints:
        return ((times_s - self._start_s) // INTERVAL_S).clip(0, OUTLOOK_INTERVALS).astype(int)

    def _add(self, row: int, member: Member) -> None:
        first = member.interval(self.now_s)
        for way in Direction:
            known_kw = headroom_of(member, way).sustained_kw[first : first + OUTLOOK_INTERVALS]
            # Past the end of its outlook, an aggregator is good for the least that it promised within it.
            self._sustained_kw[way][row] = min(known_kw)
            self._sustained_kw[way][row, : len(known_kw)] = known_kw
        drift_kw = (member.outlook.drift_kw or [])[first : first + OUTLOOK_INTERVALS]
        self._drift_kw[: len(drift_kw)] += drift_kw
        for column in (0, 1):
            # Its room counts from the baseline it believes in now, which may not be the one that was fixed.
            start_s = self._start_s + column * INTERVAL_S
            if start_s in member.fixed_kw:
                self._drift_kw[column] += (
                    member.outlook.baseline_kw[member.interval(start_s)] - member.fixed_kw[start_s]
                )
