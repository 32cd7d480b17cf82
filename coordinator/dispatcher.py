"""Turns requests, the plan, tuning and the trim into one set-point for each aggregator."""

import math
from collections.abc import Mapping, Sequence

from bspcore.messages import Band
from bspcore.services import Direction, direction_of
from bspcore.times import INTERVAL_S, interval_start_s
from coordinator.arrival import Arrivals
from coordinator.commitment import TINY
from coordinator.delegation import Delegated, delegate
from coordinator.members import Member, Members
from coordinator.open_commitments import OpenCommitments
from coordinator.planning import Plan
from coordinator.settings import CoordinatorSettings
from coordinator.trim import EnergyTrim, TrackingErrors, cascade, within_reach
from coordinator.tuning import Tuner

_HANDOVER_S = 45.0
"""Planned shares move with this time constant, gently enough for the trim to hide the change."""
_TARGETS_KEPT = 12
"""Seconds of past targets, so that a reading is compared with the target of its own second."""
_FRESH_S = 5.0
"""Tuning and the trim's integrator stand still while the batch behind any report was sent longer ago than this."""
_AHEAD_INTERVALS = 8
_NEGLIGIBLE_SHARE = 1e-9
_NEGLIGIBLE_KW = 1e-6

_StepsAhead = tuple[tuple[float, float], ...]
"""An aggregator's part in the steps to come, as (until when, departure from the baseline in kW)."""


class Dispatcher:
    """Works out what each aggregator is to draw in the next second.

    In kW, for each aggregator i that is heard, and with sums over those:

        requested      = what the activations call for, with their ramps down, less the shares that are delegated
        idle[i]        = its baseline, plus the departure that it has asked for if no activation is near
        target         = sum of idle + requested
        planned[i]     = its planned shares of what is requested
        handed_over[i] += (planned[i] + tuning's correction[i] - handed_over[i]) / 45          once a second
        base[i]        = idle[i] + handed_over[i]
        asked          = trim.cascade(base, target + the trim's bias, the tracking errors)

    The target jumps with a request while the bases follow slowly, and the cascade gives the gap to the fastest
    aggregators. So a request starts on those at once, even before it is planned, and then moves to where the plan wants
    it. With no request, the same loops keep the portfolio on its baseline. With the trim switched off the cascade still
    fills the gap, but sees no errors, and the sum of tuning's corrections takes the place of the bias.

    A slow fleet's power counts only as its commands arrive (see `Arrivals`), so a hand-over goes at that fleet's pace.
    """

    def __init__(self, settings: CoordinatorSettings, members: Members, open_commitments: OpenCommitments) -> None:
        self.asked_kw: dict[str, float] = {}
        """The set-point of each aggregator that is heard."""
        self.bands: dict[str, tuple[Band, ...]] = {}
        """The frequency response that each is to deliver by itself, on top of its set-point."""
        self.granted_kw = 0.0
        """The sum of the departures from the baseline that aggregators have asked for and been allowed."""
        self.request_has_changed = False
        """Whether an activation has begun or ended since the step before."""
        self.is_delivering = False
        """Whether the set-points carry some request, rather than only keep the baseline."""
        self._settings = settings
        self._members = members
        self._open_commitments = open_commitments
        self._plan: Plan = {}
        self._steps_ahead: dict[str, _StepsAhead] = {}
        self._handed_over_kw: dict[str, float] = {}
        self._arrivals = Arrivals()
        self._tuner = Tuner()
        self._errors = TrackingErrors()
        self._energy_trim = EnergyTrim()
        self._targets_kw: dict[int, float] = {}
        self._running_ids: set[str] = set()
        self._is_resuming = False

    def resume(self) -> None:
        """Have the next step start from what each aggregator draws, so that a restart does not jolt a delivery."""
        self._is_resuming = True

    def adopt(self, plan: Plan, now_s: float) -> None:
        """Take a new plan, and start tuning afresh."""
        # An activation that is ramping down is in no new plan, and keeps its last shares.
        open_ids = {commitment.id for commitment in self._open_commitments}
        self._plan = {
            (activation_id, direction): shares
            for (activation_id, direction), shares in (self._plan | plan).items()
            if activation_id in open_ids
        }
        self._tuner.reset()
        self._steps_ahead = {name: self._planned_steps(name, now_s) for name in self._members.names}

    def steps_ahead(self, name: str) -> _StepsAhead:
        return self._steps_ahead.get(name, ())

    def liable_shares(
        self, activation_id: str, direction: Direction, heard: Sequence[Member], time_s: float
    ) -> dict[str, float]:
        """Return the share of an activation that each aggregator answers for in settlement. They sum to 1.

        They are the plan's shares, and what that leaves over is split evenly among `_liable_for_the_rest`. A fleet that
        is only watched answers for nothing, unless all are.
        """
        planned = self._plan.get((activation_id, direction))
        names = [name for name in self._members.names if not self._members.is_watched(name)] or self._members.names
        shares: dict[str, float] = {}
        if planned is not None:
            shares = {name: share for name in names if (share := planned.at(name, time_s)) > 0}
        unplanned_share = 1 - sum(shares.values())
        if unplanned_share > _NEGLIGIBLE_SHARE:
            reporting = [member.name for member in heard if member.name in names]
            liable = _liable_for_the_rest(list(shares), reporting, names, has_plan=planned is not None)
            for name in liable:
                shares[name] = shares.get(name, 0.0) + unplanned_share / len(liable)
        return shares

    def step(self, heard: Sequence[Member], now_s: float, *, is_tick: bool) -> None:
        """Set `asked_kw` and the other outputs. Loops with a memory move only on a tick, not for a request between."""
        if is_tick:
            self._arrivals.observe(heard)
        heard = [self._arrivals.as_arrived(member) for member in heard]
        # What is sent now takes effect at the next whole second.
        second = math.floor(now_s) + 1
        requested_kw = self._open_commitments.requested_kw(second)
        self.request_has_changed = requested_kw.keys() != self._running_ids
        self._running_ids = set(requested_kw)
        if any(member.outlook.rebounds for member in heard):
            requested_kw |= self._open_commitments.ramping_kw(second)
        self.bands, delegated = delegate(self._open_commitments.running(second), self._plan, heard, second)
        # What is delegated is none of the other loops' business, so they cannot fight it.
        for activation_id, kw in requested_kw.items():
            requested_kw[activation_id] = kw * (1 - delegated.get((activation_id, direction_of(kw)), 0.0))
        self.is_delivering = any(abs(kw) > _NEGLIGIBLE_KW for kw in requested_kw.values())

        is_idle = self._open_commitments.is_idle(now_s)
        granted_kw = {member.name: member.report.wish_kw if is_idle else 0.0 for member in heard}
        self.granted_kw = sum(granted_kw.values())
        idle_kw = {name: self._members.baseline_kw(name, second) + kw for name, kw in granted_kw.items()}
        target_kw = sum(idle_kw.values()) + sum(requested_kw.values())
        planned_kw = {member.name: self._planned_kw(member, requested_kw, delegated, second) for member in heard}

        if self._is_resuming:
            self._is_resuming = False
            self._handed_over_kw = {member.name: member.report.dispatched_kw - idle_kw[member.name] for member in heard}
        if self.request_has_changed:
            self._energy_trim.pause(heard)
        if is_tick:
            self._feed_back_errors(heard, idle_kw, planned_kw, target_kw, now_s)
            self._hand_over(planned_kw)
        base_kw = {name: kw + self._handed_over_kw.get(name, 0.0) for name, kw in idle_kw.items()}

        if self._settings.trim:
            bias_kw = self._energy_trim.bias_kw
            if is_tick:
                self._errors.observe(heard, base_kw)
        else:
            # The trim would measure the errors that tuning corrects for. Without it, the corrections stand for them.
            bias_kw = sum(self._tuner.corrections_kw.values())
        self.asked_kw = cascade(heard, base_kw, target_kw + bias_kw, self._errors.kw)

        self._targets_kw[second] = target_kw
        if len(self._targets_kw) > _TARGETS_KEPT:
            oldest_second = next(iter(self._targets_kw))
            del self._targets_kw[oldest_second]

    def _planned_kw(
        self, member: Member, requested_kw: Mapping[str, float], delegated: Delegated, time_s: float
    ) -> float:
        """Return the plan's part for one aggregator of the power that is dispatched.

        Its share is read one response time ahead, so that it is there when the plan counts on it. A share is of the
        whole activation and `requested_kw` is without what is delegated, so the share is scaled up to match.
        """
        planned_kw = 0.0
        for activation_id, kw in requested_kw.items():
            key = (activation_id, direction_of(kw))
            follows_by_itself = key in delegated and member.outlook.follows_frequency
            if key in self._plan and not follows_by_itself:
                share = self._plan[key].at(member.name, time_s + member.outlook.response_s)
                dispatched_share = max(1 - delegated.get(key, 0.0), TINY)
                planned_kw += kw * min(share / dispatched_share, 1.0)
        return planned_kw

    def _hand_over(self, planned_kw: Mapping[str, float]) -> None:
        """Move what each aggregator carries one second closer to its planned power and its correction."""
        handed_over_kw = {}
        for name, kw in planned_kw.items():
            before_kw = self._handed_over_kw.get(name, 0.0)
            goal_kw = kw + self._tuner.corrections_kw.get(name, 0.0)
            handed_over_kw[name] = before_kw + (goal_kw - before_kw) / _HANDOVER_S
        self._handed_over_kw = handed_over_kw

    def _feed_back_errors(
        self,
        heard: Sequence[Member],
        idle_kw: Mapping[str, float],
        planned_kw: Mapping[str, float],
        target_kw: float,
        now_s: float,
    ) -> None:
        """Give this second's errors to the trim's integrator and to tuning. In kW, summed over those that are heard:

            for the integrator = the target in the second of the oldest batch - power
            untrimmed          = idle + planned + correction, each within reach: the set-points if there were no trim
            above set-points   = power - the last set-points
            for tuning         = target - untrimmed - above set-points

        So tuning sees what would be missing without the trim, if the fleets missed their set-points as they do now.
        Both loops stand still on stale batches, and in a second in which an aggregator has come or gone.
        """
        read_at_s = min((member.report.time_s for member in heard), default=-math.inf)
        age_s = now_s - read_at_s
        if age_s > _FRESH_S or self.asked_kw.keys() != idle_kw.keys():
            return
        power_kw = sum(member.report.dispatched_kw for member in heard)
        target_then_kw = self._targets_kw.get(round(read_at_s))
        if self._settings.trim and target_then_kw is not None:
            self._energy_trim.observe(target_then_kw - power_kw, heard, age_s)
        if self._settings.tuning:
            corrections_kw = self._tuner.corrections_kw
            untrimmed_kw = sum(
                within_reach(each, idle_kw[each.name] + planned_kw[each.name] + corrections_kw.get(each.name, 0.0))
                for each in heard
            )
            above_setpoints_kw = power_kw - sum(self.asked_kw.values())
            self._tuner.observe(target_kw - untrimmed_kw - above_setpoints_kw, heard, planned_kw, now_s)

    def _planned_steps(self, name: str, now_s: float) -> _StepsAhead:
        """Return an aggregator's planned part in the steps of the next two hours, so that it can prepare for them."""
        steps = [
            (commitment, self._plan[commitment.id, commitment.step])
            for commitment in self._open_commitments
            if commitment.step and (commitment.id, commitment.step) in self._plan
        ]
        if not steps:
            return ()
        edges_s = {interval_start_s(now_s) + INTERVAL_S * (index + 1.0) for index in range(_AHEAD_INTERVALS)}
        horizon_end_s = max(edges_s)
        for step, _ in steps:
            edges_s.update((step.start_s, step.end_s))
        ahead = []
        for until_s in sorted(edges_s):
            if now_s < until_s <= horizon_end_s:
                last_s = until_s - 1
                kw = sum(step.signed_kw * shares.at(name, last_s) for step, shares in steps if step.is_running(last_s))
                ahead.append((until_s, round(kw, 2)))
        return tuple(ahead)


def _liable_for_the_rest(
    planned: list[str], reporting: list[str], everybody: list[str], *, has_plan: bool
) -> list[str]:
    """Return who answers for the part of a request that the plan gives to nobody."""
    if reporting and not has_plan:
        return reporting[:1]  # The fastest has started on it alone.
    if silent := [name for name in everybody if name not in reporting]:
        return silent  # Headroom is short because they are missing.
    return planned or everybody
