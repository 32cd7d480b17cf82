"""Every aggregator's headroom as arrays on one time axis, for admission, offers and planning."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from bspcore.arrays import Bools, Floats, Ints
from bspcore.services import Direction
from bspcore.times import INTERVAL_S, OUTLOOK_INTERVALS, interval_start_s
from coordinator.commitment import HANDOVER_RESPONSES, Commitment
from coordinator.members import Member

_FIXED_INTERVALS = 2
"""Only the present interval and the next can have a fixed baseline."""


class CapacityTable:
    """A snapshot of what the reporting aggregators can do, before any commitment is deducted.

    Rows are aggregators, by their response times, the shortest first. (The trim ranks them by when they have settled.)
    Headroom counts from the baseline and is positive in both directions. It has two parts: sustained power, which can
    be kept up for as long as asked and varies by 15-minute interval, and burst power on top of that, which lasts until
    the stored energy is spent. The table never changes once it is built, so a solver may read it off the event loop.
    """

    def __init__(self, members: Sequence[Member], now_s: float, granted_kw: float = 0.0) -> None:
        members = sorted(members, key=lambda member: member.effective_response_s)
        outlooks = [member.outlook for member in members]
        self.now_s = now_s
        self.granted_kw = granted_kw
        """How far the fleets are off the baseline by the dispatcher's permission, which a request must first undo."""
        self.names = [member.name for member in members]
        self.response_s = np.array([member.effective_response_s for member in members])
        self.frequency_response_s = np.array([member.frequency_response_s for member in members])
        self.follows_frequency = np.array([outlook.follows_frequency for outlook in outlooks], bool)
        """Whether each can follow the frequency by itself, without the coordinator's set-points."""
        self.links = [outlook.link for outlook in outlooks]
        self.is_watched = [outlook.is_watched for outlook in outlooks]
        self.has_unproven_fleet = any(outlook.link.steerable is None and not outlook.is_watched for outlook in outlooks)
        """Some fleet has yet to show that it obeys, so there may be more headroom in a moment."""
        self.noise_kw = math.hypot(*(outlook.noise_kw for outlook in outlooks))
        """The standard deviation of the portfolio's 1-minute means, with the fleets' noise taken as independent."""

        self.burst_kw: dict[Direction, Floats] = {}
        self.stored_kwh: dict[Direction, Floats] = {}
        self.is_reservoir: dict[Direction, Bools] = {}
        """Whether each one's stored energy keeps until it is called on, as the heat in a house does."""
        for direction in Direction:
            headrooms = [member.headroom(direction) for member in members]
            self.burst_kw[direction] = np.array([headroom.burst_kw for headroom in headrooms])
            self.stored_kwh[direction] = np.array([headroom.stored_kwh for headroom in headrooms])
            self.is_reservoir[direction] = np.array([headroom.is_reservoir for headroom in headrooms], bool)

        # Columns are intervals, from the present one. The last stands for all time past the outlooks.
        self._start_s = interval_start_s(now_s)
        self._sustained_kw = {direction: np.zeros((len(members), OUTLOOK_INTERVALS + 1)) for direction in Direction}
        self._drift_kw = np.zeros(OUTLOOK_INTERVALS + 1)
        for row, member in enumerate(members):
            self._add_member(row, member)

    def responses_s(self, commitment: Commitment) -> Floats:
        """Return each aggregator's response time to this commitment, which may be shorter for the frequency."""
        return self.frequency_response_s if commitment.follows_frequency else self.response_s

    def eligible(self, commitment: Commitment, times_s: Floats) -> Bools:
        """Return whether each aggregator is fast enough to carry this commitment at each time."""
        return self.responses_s(commitment)[:, None] <= commitment.slowest_response_s(times_s)

    def sustained_kw(self, direction: Direction, times_s: Floats) -> Floats:
        return self._sustained_kw[direction][:, self._columns(times_s)]

    def drift_kw(self, times_s: Floats) -> Floats:
        """Return how far above its baseline the portfolio expects to be forced, at each time.

        It is the drift that the aggregators announce, plus what their forecasts have moved since they were fixed.
        """
        return self._drift_kw[self._columns(times_s)]

    def edges_s(self, from_s: float, until_s: float, commitments: Iterable[Commitment]) -> Floats:
        """Return the edges of the time steps that cut a span wherever headroom, need or eligibility changes.

        Those are the intervals' boundaries, each commitment's start and end, and each moment at which a step can be
        handed over to a slower aggregator.
        """
        boundaries_s = self._start_s + INTERVAL_S * np.arange(OUTLOOK_INTERVALS + 1.0)
        cuts_s = [np.array([from_s, until_s]), boundaries_s]
        handovers_s = HANDOVER_RESPONSES * np.unique(self.response_s)
        for commitment in commitments:
            cuts_s.append(np.array([commitment.start_s, commitment.end_s]))
            if commitment.step:
                too_slow = handovers_s > HANDOVER_RESPONSES * commitment.service.full_activation_s
                cuts_s.append(commitment.start_s + handovers_s[too_slow])
        return np.unique(np.concatenate(cuts_s).clip(from_s, until_s))

    def _columns(self, times_s: Floats) -> Ints:
        return ((times_s - self._start_s) // INTERVAL_S).clip(0, OUTLOOK_INTERVALS).astype(int)

    def _add_member(self, row: int, member: Member) -> None:
        """Fill in its row of sustained headroom, and add its drift to the portfolio's."""
        first = member.interval(self.now_s)
        for direction in Direction:
            known_kw = member.headroom(direction).sustained_kw[first : first + OUTLOOK_INTERVALS]
            # Past the end of its outlook, an aggregator is good for the least that it promised within it.
            self._sustained_kw[direction][row] = min(known_kw)
            self._sustained_kw[direction][row, : len(known_kw)] = known_kw
        drift_kw = (member.outlook.drift_kw or [])[first : first + OUTLOOK_INTERVALS]
        self._drift_kw[: len(drift_kw)] += drift_kw
        for column in range(_FIXED_INTERVALS):
            # Its headroom counts from the baseline that it forecasts now, which may not be the one that was fixed.
            start_s = self._start_s + column * INTERVAL_S
            if start_s in member.fixed_baselines_kw:
                forecast_kw = member.outlook.baseline_kw[member.interval(start_s)]
                self._drift_kw[column] += forecast_kw - member.fixed_baselines_kw[start_s]
