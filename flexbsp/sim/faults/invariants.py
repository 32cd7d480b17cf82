"""Watches the wire and the devices, on the true clock, for what must never happen."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from bspcore.clock import VirtualClock
from bspcore.errors import MalformedMessageError
from bspcore.messages import CancellationReply, Command, Dispatch, Lease, Offer, Outlook, Readings, Reply, Status
from bspcore.part import COORDINATOR
from bspcore.times import from_iso
from bspcore.topics import Topic
from coordinator.shortfall import NOT_AS_ACCEPTED
from flexbsp.sim.faults.caller import Call
from loads.gateway import Gateway

_SKEW_S = 4.0
"""How far apart two clocks can be in a trial, short of a jump that the parts can tell."""
_STALE_S = 60.0
_FROZEN_RESPONSES = 3
_WRONG_SHARE, _WRONG_KW = 0.1, 5.0
_ROUNDING_KW = 0.02


class Invariants:
    def __init__(self, clock: VirtualClock, calls: Mapping[str, Call], gateways: Mapping[str, Gateway]) -> None:
        self.breaches: dict[str, tuple[float, str]] = {}
        """The first of each invariant: when, and what."""
        self.has_skew = False
        self.status: Status | None = None
        self._clock = clock
        self._calls = calls
        self._gateways = gateways
        self._promised: dict[str, tuple[float, float]] = {}
        """By id: the power accepted, and when by the coordinator's clock."""
        self._cancelled_s: dict[str, float] = {}
        self._expiries_s: dict[tuple[str, int], float] = {}
        self._heard_until_s: dict[str, float] = defaultdict(lambda: -math.inf)
        self._sent_kw: dict[tuple[str, float], float] = {}
        self._outlooks: dict[str, Outlook] = {}
        self._sound_s: dict[str, float] = defaultdict(clock.now_s)
        self._arrived_s: dict[str, float] = defaultdict(clock.now_s)
        self._offer: Offer | None = None
        self._offered_on: dict[str, Outlook] = {}

    def sent(self, sender: str, topic: Topic[Any], payload: bytes, sender_s: float) -> None:
        now_s = self._clock.now_s()
        message = topic.decode(payload) if topic.name.startswith("flexbsp/") else None
        if isinstance(message, Lease):
            self._expiries_s[topic.name, message.id] = now_s + message.expires_s - message.sent_s
        match message:
            case Command() if not message.is_release:
                self._require_lease(self._heard_until_s[topic.name.partition("/loads/")[0] + "/dispatch"], sender)
            case Readings():
                self._sent_kw[topic.name, message.time_s] = float(message.columns["power_kw"].sum())
                if message.command_id is not None:
                    command_topic = topic.name.removesuffix("readings") + "command"
                    self._require_lease(self._expiries_s[command_topic, message.command_id], sender)
            case Reply() if message.accepted_kw:
                self._check_reply(message, sender_s)
            case CancellationReply(cancelled=True):
                self._cancelled_s.setdefault(message.id, now_s)
            case Offer():
                self._offer, self._offered_on = message, dict(self._outlooks)
            case Status():
                self.status = message
                self._check_status(message)
                self._check_offer()

    def heard(self, receiver: str, topic: Topic[Any], payload: bytes) -> None:
        now_s, name = self._clock.now_s(), "".join(topic.name.split("/")[3:4])
        try:
            message = topic.decode(payload)
        except MalformedMessageError:
            return
        if isinstance(message, Dispatch):
            expiry_s = self._expiries_s[topic.name, message.id]
            self._heard_until_s[topic.name] = max(self._heard_until_s[topic.name], expiry_s)
        elif isinstance(message, Outlook):
            self._outlooks[name] = message
        elif isinstance(message, Readings):
            # What the gateway sent, since a slow link's readings are late even when nothing is wrong.
            held_kw = self._sent_kw[topic.name, message.time_s]
            if abs(message.columns["power_kw"].sum() - held_kw) <= _WRONG_SHARE * abs(held_kw) + _WRONG_KW:
                self._sound_s[name] = now_s
        if receiver == COORDINATOR and topic.name.endswith("/report"):
            self._arrived_s[name] = now_s

    def check_comfort(self) -> None:
        for name, gateway in self._gateways.items():
            if gateway.fleet.violations:
                self.breach("no comfort limit broken", f"{name} broke {gateway.fleet.violations}")

    def check_recovery(self) -> None:
        """For when the faults are long over."""
        status = self.status
        if status is None or self._clock.now_s() - from_iso(status.time) > 2:
            self.breach("it recovers", "the coordinator sends no status")
        # A fleet that the faults have drained may truly fall short, and is right to say so.
        elif problems := [problem for problem in status.problems if NOT_AS_ACCEPTED not in problem]:
            self.breach("it recovers", "; ".join(problems))

    def breach(self, invariant: str, what: str) -> None:
        self.breaches.setdefault(invariant, (self._clock.now_s(), what))

    def _require_lease(self, expiry_s: float, who: str) -> None:
        if (late_s := self._clock.now_s() - expiry_s) > _SKEW_S * self.has_skew + 1e-3:
            self.breach("no command obeyed after its lease", f"{who} obeyed one {late_s:.1f} s past its end")

    def _check_reply(self, reply: Reply, coordinator_s: float) -> None:
        promised_kw, _ = self._promised.setdefault(reply.id, (reply.accepted_kw, coordinator_s))
        if promised_kw != reply.accepted_kw:
            self.breach("no accepted activation forgotten", f"{reply.id} was weighed a second time")

    def _check_status(self, status: Status) -> None:
        """By the coordinator's own clock, right or wrong, it must run just what it has promised."""
        time_s, now_s = from_iso(status.time), self._clock.now_s()
        steps_kw, following_kw = 0.0, 0.0
        for name, (accepted_kw, accepted_s) in self._promised.items():
            call = self._calls[name]
            if name in status.activations and now_s - self._cancelled_s.get(name, math.inf) > _SKEW_S:
                self.breach("no accepted activation forgotten", f"{name} runs, though it was cancelled")
            if name in status.activations and call.activation.delta_kw:
                steps_kw += accepted_kw
            elif name in status.activations:
                following_kw += accepted_kw
            elif max(call.start_s, accepted_s) <= time_s < call.end_s - 1 and now_s < call.cancel_s:
                self.breach("no accepted activation forgotten", f"{name} is not running")
        if abs(status.target_kw - status.baseline_kw - steps_kw) > following_kw + _ROUNDING_KW:
            self.breach("no accepted activation forgotten", "the target is not the sum of what was accepted")

    def _check_offer(self) -> None:
        """The standing offer must fit within the room of those fleets whose true state has come through lately."""
        if not (self._offer and self._offer.intervals):
            return
        now_s, interval = self._clock.now_s(), self._offer.intervals[0]
        stale = {
            name
            for name, outlook in self._offered_on.items()
            if now_s - self._arrived_s[name] > _STALE_S
            or now_s - self._sound_s[name] > _STALE_S + _FROZEN_RESPONSES * outlook.response_s
        }
        fresh = [outlook for name, outlook in self._offered_on.items() if name not in stale]
        for offered_kw, rooms in (
            (interval.increase_kw, [outlook.increase for outlook in fresh]),
            (interval.decrease_kw, [outlook.decrease for outlook in fresh]),
        ):
            room_kw = sum(max(room.sustained_kw) + room.burst_kw * room.is_reservoir for room in rooms)
            if stale and max(offered_kw.values()) > room_kw + _ROUNDING_KW:
                self.breach("no offer built on stale data", f"it counts on {', '.join(sorted(stale))}")
