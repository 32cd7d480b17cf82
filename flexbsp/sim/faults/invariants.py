"""What must never happen in a trial, and the checks of it on the messages and the devices, by the true clock."""

import math
from collections import defaultdict
from collections.abc import Mapping
from enum import StrEnum
from typing import Any, NamedTuple

from bspcore.clock import VirtualClock
from bspcore.errors import MalformedMessageError
from bspcore.messages import (
    CancellationReply,
    Command,
    Dispatch,
    Headroom,
    Lease,
    Offer,
    Outlook,
    Readings,
    Reply,
    Status,
)
from bspcore.part import COORDINATOR
from bspcore.times import from_iso
from bspcore.topics import Topic
from coordinator.shortfall import NOT_AS_ACCEPTED
from flexbsp.sim.faults.random_operator import OperatorRequest
from loads.gateway import Gateway

_SKEW_S = 4.0
"""How far apart two clocks can be in a trial, short of a jump that the parts can tell."""
_STALE_S = 60.0
_FROZEN_RESPONSES = 3
"""Wrong readings may go unnoticed for this many of the aggregator's response times, on top of `_STALE_S`."""
_OLDEST_STATUS_S = 2
_ROUNDING_S = 1e-3
_ROUNDING_KW = 0.02
# A batch of readings counts as wrong if its total is off by more than this share plus this power.
_WRONG_SHARE = 0.1
_WRONG_KW = 5.0


class Invariant(StrEnum):
    """Each has the name under which a breach of it is printed. docs/production.md says how each is judged."""

    COMFORT = "no comfort limit broken"
    COMMITMENTS = "no accepted activation forgotten"
    LEASES = "no command obeyed after its lease"
    FRESH_OFFER = "no offer built on stale data"
    SETTLEMENT = "no more settled than delivered"
    NO_OSCILLATION = "nothing oscillates"
    NO_CRASH = "no part crashes"
    RECOVERY = "it recovers"


class InvariantBreach(NamedTuple):
    time_s: float
    description: str


class _Acceptance(NamedTuple):
    accepted_kw: float
    time_s: float
    """By the coordinator's clock."""


class Invariants:
    """Sees every message as it is sent and as it arrives, and keeps the first breach of each invariant."""

    def __init__(
        self,
        clock: VirtualClock,
        requests: Mapping[str, OperatorRequest],
        gateways: Mapping[str, Gateway],
        *,
        has_clock_jumps: bool,
    ) -> None:
        self.breaches: dict[Invariant, InvariantBreach] = {}
        self.status: Status | None = None
        """The coordinator's latest."""
        self._clock = clock
        self._requests = requests
        self._gateways = gateways
        self._lease_grace_s = _SKEW_S if has_clock_jumps else 0.0

        self._acceptances: dict[str, _Acceptance] = {}
        self._cancelled_s: dict[str, float] = {}

        self._expiries_s: dict[tuple[str, int], float] = {}
        """When each lease truly ends, by its topic and id."""
        self._dispatched_until_s: dict[str, float] = defaultdict(lambda: -math.inf)
        """By topic: the latest end of any dispatch that has reached the aggregator."""

        self._sent_kw: dict[tuple[str, float], float] = {}
        """The total power in each batch of readings before any fault, by its topic and time."""
        self._true_readings_s: dict[str, float] = defaultdict(clock.now_s)
        """When each aggregator last got readings that were not wrong."""
        self._report_arrived_s: dict[str, float] = defaultdict(clock.now_s)
        self._outlooks: dict[str, Outlook] = {}
        self._offer: Offer | None = None
        self._outlooks_behind_offer: dict[str, Outlook] = {}

    def sent(self, sender: str, topic: Topic[Any], payload: bytes, sender_s: float) -> None:
        """Check a message as it leaves its sender, whose own clock shows `sender_s`."""
        if not topic.name.startswith("flexbsp/"):  # A device's own topic.
            return
        now_s = self._clock.now_s()
        message = topic.decode(payload)
        if isinstance(message, Lease):
            self._expiries_s[topic.name, message.id] = now_s + message.expires_s - message.sent_s
        match message:
            case Command() if not message.is_release:
                # An aggregator that commands its loads is obeying a dispatch.
                dispatch_topic = topic.name.partition("/loads/")[0] + "/dispatch"
                self._check_lease(self._dispatched_until_s[dispatch_topic], sender)
            case Readings():
                self._sent_kw[topic.name, message.time_s] = float(message.columns["power_kw"].sum())
                if message.command_id is not None:
                    command_topic = topic.name.removesuffix("readings") + "command"
                    self._check_lease(self._expiries_s[command_topic, message.command_id], sender)
            case Reply() if message.accepted_kw:
                self._check_acceptance(message, sender_s)
            case CancellationReply(cancelled=True):
                self._cancelled_s.setdefault(message.id, now_s)
            case Offer():
                self._offer = message
                self._outlooks_behind_offer = dict(self._outlooks)
            case Status():
                self.status = message
                self._check_status(message)
                self._check_offer()

    def heard(self, receiver: str, topic: Topic[Any], payload: bytes) -> None:
        """Note what a message tells its receiver, for the checks on what that one sends later."""
        try:
            message = topic.decode(payload)
        except MalformedMessageError:
            return
        now_s = self._clock.now_s()
        if isinstance(message, Dispatch):
            expiry_s = self._expiries_s[topic.name, message.id]
            self._dispatched_until_s[topic.name] = max(self._dispatched_until_s[topic.name], expiry_s)
        elif isinstance(message, Outlook):
            self._outlooks[_aggregator_of(topic)] = message
        elif isinstance(message, Readings):
            # Compared with what the gateway sent, since a slow link's readings are late even when nothing is wrong.
            sent_kw = self._sent_kw[topic.name, message.time_s]
            if abs(message.columns["power_kw"].sum() - sent_kw) <= _WRONG_SHARE * abs(sent_kw) + _WRONG_KW:
                self._true_readings_s[_aggregator_of(topic)] = now_s
        elif receiver == COORDINATOR and topic.name.endswith("/report"):
            self._report_arrived_s[_aggregator_of(topic)] = now_s

    def check_comfort(self) -> None:
        for name, gateway in self._gateways.items():
            if gateway.fleet.violations:
                self.note_breach(Invariant.COMFORT, f"{name} broke {gateway.fleet.violations}")

    def check_recovery(self) -> None:
        """Check that the coordinator is running and reports no problem. Call it when the faults are long over."""
        status = self.status
        if status is None or self._clock.now_s() - from_iso(status.time) > _OLDEST_STATUS_S:
            self.note_breach(Invariant.RECOVERY, "the coordinator sends no status")
            return
        # A fleet that the faults have drained may truly fall short, and is right to say so.
        if problems := [problem for problem in status.problems if NOT_AS_ACCEPTED not in problem]:
            self.note_breach(Invariant.RECOVERY, "; ".join(problems))

    def note_breach(self, invariant: Invariant, description: str) -> None:
        self.breaches.setdefault(invariant, InvariantBreach(self._clock.now_s(), description))

    def _check_lease(self, expiry_s: float, part: str) -> None:
        late_s = self._clock.now_s() - expiry_s
        if late_s > self._lease_grace_s + _ROUNDING_S:
            self.note_breach(Invariant.LEASES, f"{part} obeyed one {late_s:.1f} s past its end")

    def _check_acceptance(self, reply: Reply, coordinator_s: float) -> None:
        """Check that an activation which is accepted again is accepted with the same power."""
        first = self._acceptances.setdefault(reply.id, _Acceptance(reply.accepted_kw, coordinator_s))
        if first.accepted_kw != reply.accepted_kw:
            self.note_breach(Invariant.COMMITMENTS, f"{reply.id} was weighed a second time")

    def _check_status(self, status: Status) -> None:
        """Check that the coordinator runs just what it has accepted, going by its own clock, right or wrong."""
        coordinator_s = from_iso(status.time)
        now_s = self._clock.now_s()
        steps_kw = 0.0
        following_kw = 0.0
        for name, acceptance in self._acceptances.items():
            request = self._requests[name]
            if name not in status.activations:
                is_due = max(request.start_s, acceptance.time_s) <= coordinator_s < request.end_s - 1
                if is_due and now_s < request.cancel_s:
                    self.note_breach(Invariant.COMMITMENTS, f"{name} is not running")
                continue
            if now_s - self._cancelled_s.get(name, math.inf) > _SKEW_S:
                self.note_breach(Invariant.COMMITMENTS, f"{name} runs, though it was cancelled")
            if request.activation.delta_kw:
                steps_kw += acceptance.accepted_kw
            else:
                following_kw += acceptance.accepted_kw
        # What follows a signal may ask for anything up to its capacity, in either direction.
        if abs(status.target_kw - status.baseline_kw - steps_kw) > following_kw + _ROUNDING_KW:
            self.note_breach(Invariant.COMMITMENTS, "the target is not the sum of what was accepted")

    def _check_offer(self) -> None:
        """Check that the standing offer fits within the headroom of the aggregators whose data is not stale."""
        if not (self._offer and self._offer.intervals):
            return
        outlooks = self._outlooks_behind_offer
        stale = {name for name, outlook in outlooks.items() if self._is_stale(name, outlook)}
        if not stale:
            return
        fresh = [outlook for name, outlook in outlooks.items() if name not in stale]
        interval = self._offer.intervals[0]
        for offered_kw, headroom_kw in (
            (interval.increase_kw, sum(_most_to_offer_kw(outlook.increase) for outlook in fresh)),
            (interval.decrease_kw, sum(_most_to_offer_kw(outlook.decrease) for outlook in fresh)),
        ):
            if max(offered_kw.values()) > headroom_kw + _ROUNDING_KW:
                self.note_breach(Invariant.FRESH_OFFER, f"it counts on {', '.join(sorted(stale))}")

    def _is_stale(self, name: str, outlook: Outlook) -> bool:
        """Tell whether an aggregator has been silent, or has had only wrong readings, for too long to be counted on."""
        now_s = self._clock.now_s()
        if now_s - self._report_arrived_s[name] > _STALE_S:
            return True
        return now_s - self._true_readings_s[name] > _STALE_S + _FROZEN_RESPONSES * outlook.response_s


def _most_to_offer_kw(headroom: Headroom) -> float:
    sustained_kw = max(headroom.sustained_kw)
    return sustained_kw + headroom.burst_kw if headroom.is_reservoir else sustained_kw


def _aggregator_of(topic: Topic[Any]) -> str:
    """Return NAME from flexbsp/SITE/aggregator/NAME/..., or nothing from a shorter topic."""
    levels = topic.name.split("/")
    return levels[3] if len(levels) > 3 else ""
