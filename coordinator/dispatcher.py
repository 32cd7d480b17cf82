"""Turns requests, the plan, tuning and the trim into one set-point for each aggregator."""

import math
from collections.abc import Mapping, Sequence

from bspcore.messages import Band
from bspcore.services import Direction, direction_of
from bspcore.times import INTERVAL_S, interval_start_s
from coordinator.delegation import Delegated, delegate
from coordinator.members import Member, Members
from coordinator.open_commitments import OpenCommitments
from coordinator.planning import Plan
from coordinator.settings import CoordinatorSettings
from coordinator.trim import EnergyTrim, Errors, cascade, within_reach
from coordinator.tuning import Tuner

_HANDOVER_S = 45.0
"""Planned shares move with this time constant, gently enough for the trim to hide the change."""
_TARGETS_KEPT = 12
_FRESH_S = 5.0
_AHEAD_INTERVALS = 8
_WHOLE = 1e-9


def _liable_for_the_rest(has_plan: bool, planned: list[str], reporting: list[str], everybody: list[str]) -> list[str]:
    """Return who answers for the part of a request that the plan gives to nobody."""
    if reporting and not has_plan:
        return reporting[:1]  # The fastest has started on it alone.
    if silent := [name for name in everybody if name not in reporting]:
        return silent  # Room is short because they are missing.
    return planned or everybody


class Dispatcher:
    def __init__(self, settings: CoordinatorSettings, roster: Members, open_commitments: OpenCommitments) -> None:
        self.asked_kw: dict[str, float] = {}
        self.bands: dict[str, tuple[Band, ...]] = {}
        self.granted_kw = 0.0
        self.request_has_changed = self.is_delivering = False
        self.tuner = Tuner()
        self._settings = settings
        self._roster = roster
        self._open_commitments = open_commitments
        self._plan: Plan = {}
        self._ahead: dict[str, tuple[tuple[float, float], ...]] = {}
        self._handed_kw: dict[str, float] = {}
        self._errors = Errors()
        self._energy_trim = EnergyTrim()
        self._targets_kw: dict[int, float] = {}
        self._running: set[str] = set()
        self._is_resuming = False

    def resume(self) -> None:
        """After a restart, each aggregator keeps what it is carrying until a new plan moves it."""
        self._is_resuming = True

    def shares(self, activation_id: str, way: Direction, heard: Sequence[Member], time_s: float) -> dict[str, float]:
        """Return who answers for an activation. What the others lack the room for stays with those that are missing."""
        plan = self._plan.get((activation_id, way))
        names = [name for name in self._roster.names if not self._roster.is_watched(name)] or self._roster.names
        shares = {name: share for name in names if plan and (share := plan.at(name, time_s)) > 0}
        left = 1 - sum(shares.values())
        if left > _WHOLE:
            reporting = [member.name for member in heard if member.name in names]
            liable = _liable_for_the_rest(plan is not None, list(shares), reporting, names)
            for name in liable:
                shares[name] = shares.get(name, 0.0) + left / len(liable)
        return shares

    def adopt(self, plan: Plan, now_s: float) -> None:
        # An activation that is ramping down is in no new plan, and keeps its last shares.
        held = {commitment.id for commitment in self._open_commitments.commitments}
        self._plan = {key: shares for key, shares in (self._plan | plan).items() if key[0] in held}
        self.tuner.reset()
        self._ahead = {name: self._planned_steps(name, now_s) for name in self._roster.names}

    def ahead(self, name: str) -> tuple[tuple[float, float], ...]:
        return self._ahead.get(name, ())

    def step(self, members: Sequence[Member], now_s: float, *, is_tick: bool) -> None:
        """Set `asked_kw`. The loops with a memory move only on a tick, not when a new request calls between."""
        # What is sent now takes effect at the next whole second.
        second = math.floor(now_s) + 1
        requested_kw = self._open_commitments.requested_kw(second)
        self.request_has_changed = requested_kw.keys() != self._running
        self._running = set(requested_kw)
        if any(member.outlook.rebounds for member in members):
            requested_kw |= self._open_commitments.ramping_kw(second)
        self.bands, delegated = delegate(self._open_commitments.running(second), self._plan, members, second)
        # What is delegated is none of the other loops' business, so they cannot fight it.
        for activation_id, kw in requested_kw.items():
            requested_kw[activation_id] = kw * (1 - delegated.get((activation_id, direction_of(kw)), 0.0))

        self.is_delivering = any(abs(kw) > 1e-6 for kw in requested_kw.values())
        at_leisure = self._open_commitments.is_at_leisure(now_s)
        wishes_kw = {member.name: member.report.wish_kw * at_leisure for member in members}
        self.granted_kw = sum(wishes_kw.values())
        resting_kw = {name: self._roster.baseline_kw(name, second) + kw for name, kw in wishes_kw.items()}
        target_kw = sum(resting_kw.values()) + sum(requested_kw.values())
        planned_kw = {member.name: self._planned_kw(member, requested_kw, delegated, second) for member in members}

        if self._is_resuming:
            self._is_resuming = False
            self._handed_kw = {m.name: m.report.dispatched_kw - resting_kw[m.name] for m in members}
        if self.request_has_changed:
            self._energy_trim.hold(members)
        if is_tick:
            self._learn_from_errors(members, resting_kw, planned_kw, target_kw, now_s)
            self._hand_over(planned_kw)
        base_kw = {name: kw + self._handed_kw.get(name, 0.0) for name, kw in resting_kw.items()}
        # The trim measures the errors that tuning corrects for. Without it, the corrections stand for them.
        extra_kw = self._energy_trim.bias_kw if self._settings.trim else sum(self.tuner.corrections_kw.values())
        if is_tick and self._settings.trim:
            self._errors.observe(members, base_kw)
        self.asked_kw = cascade(members, base_kw, target_kw + extra_kw, self._errors.kw)
        self._targets_kw[second] = target_kw
        if len(self._targets_kw) > _TARGETS_KEPT:
            del self._targets_kw[next(iter(self._targets_kw))]

    def _planned_kw(
        self, member: Member, requested_kw: Mapping[str, float], delegated: Delegated, time_s: float
    ) -> float:
        """Each is asked one response time early, so that it is there when the plan counts on it."""
        planned_kw = 0.0
        for activation_id, kw in requested_kw.items():
            key = (activation_id, direction_of(kw))
            if key in self._plan and not (key in delegated and member.outlook.follows_frequency):
                share = self._plan[key].at(member.name, time_s + member.outlook.response_s)
                planned_kw += kw * min(share / max(1 - delegated.get(key, 0.0), 1e-9), 1.0)
        return planned_kw

    def _hand_over(self, planned_kw: Mapping[str, float]) -> None:
        held_kw, corrections_kw = self._handed_kw, self.tuner.corrections_kw
        self._handed_kw = {
            name: held_kw.get(name, 0.0) + (kw + corrections_kw.get(name, 0.0) - held_kw.get(name, 0.0)) / _HANDOVER_S
            for name, kw in planned_kw.items()
        }

    def _learn_from_errors(
        self,
        members: Sequence[Member],
        resting_kw: Mapping[str, float],
        planned_kw: Mapping[str, float],
        target_kw: float,
        now_s: float,
    ) -> None:
        read_at_s = min((member.report.time_s for member in members), default=-math.inf)
        # On stale readings both loops hold still.
        if now_s - read_at_s > _FRESH_S or self.asked_kw.keys() != resting_kw.keys():
            return
        power_kw = sum(member.report.dispatched_kw for member in members)
        target_then_kw = self._targets_kw.get(round(read_at_s))
        if self._settings.trim and target_then_kw is not None:
            self._energy_trim.observe(target_then_kw - power_kw, members, now_s - read_at_s)
        if self._settings.tuning:
            corrections_kw = self.tuner.corrections_kw
            untrimmed_kw = sum(
                within_reach(m, resting_kw[m.name] + planned_kw[m.name] + corrections_kw.get(m.name, 0.0))
                for m in members
            )
            error_kw = power_kw - sum(self.asked_kw.values())
            self.tuner.observe(target_kw - untrimmed_kw - error_kw, members, planned_kw, now_s)

    def _planned_steps(self, name: str, now_s: float) -> tuple[tuple[float, float], ...]:
        steps = [
            (c, self._plan[c.id, c.step])
            for c in self._open_commitments.commitments
            if c.step and (c.id, c.step) in self._plan
        ]
        if not steps:
            return ()
        boundaries_s = {interval_start_s(now_s) + INTERVAL_S * (k + 1.0) for k in range(_AHEAD_INTERVALS)}
        edges_s = boundaries_s.union(*((step.start_s, step.end_s) for step, _ in steps))
        return tuple(
            (
                until_s,
                round(
                    sum(s.signed_kw * shares.at(name, until_s - 1) for s, shares in steps if s.is_running(until_s - 1)),
                    2,
                ),
            )
            for until_s in sorted(edges_s)
            if now_s < until_s <= max(boundaries_s)
        )
