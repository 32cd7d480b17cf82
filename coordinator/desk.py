"""Answers activations and cancellations: each exactly once, always with a reason, and only once it is on disk."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

import msgspec
from msgspec.structs import replace

from bspcore.errors import MalformedMessageError
from bspcore.limits import ACTIVATIONS_AT_ONCE, ACTIVATIONS_PER_S, OPEN_ACTIVATIONS, Allowance
from bspcore.messages import Activation, CancellationReply, Reply
from coordinator import admission
from coordinator.admission import rejection
from coordinator.commitment import Commitment
from coordinator.journal.journal import Journal
from coordinator.open_commitments import OpenCommitments
from coordinator.settings import Contract
from coordinator.supply import Supply

log = logging.getLogger(__name__)


def read_activation(fields: dict[str, Any]) -> Commitment:
    if type(fields.get("id")) is int:
        fields = fields | {"id": str(fields["id"])}
    try:
        return Commitment.from_activation(msgspec.convert(fields, Activation))
    except ValueError as error:
        raise MalformedMessageError(str(error).replace("`", "").replace("$.", "")) from error


def refuse_malformed(fields: dict[str, Any], error: MalformedMessageError) -> Reply | None:
    """Whoever gave an id learns what was wrong."""
    activation_id = fields.get("id")
    if isinstance(activation_id, str | int) and activation_id != "":
        return rejection(str(activation_id)[:128], str(error)[:300])
    return None


def _for_now(reply: Reply, request: Commitment, now_s: float) -> Reply:
    return replace(reply, retry=now_s < request.end_s)


class Desk:
    def __init__(self, open_commitments: OpenCommitments, journal: Journal, contracts: Mapping[str, Contract]) -> None:
        self._open_commitments = open_commitments
        self._journal = journal
        self._contracts = contracts
        self._allowance = Allowance(ACTIVATIONS_PER_S, ACTIVATIONS_AT_ONCE)

    def answer(self, request: Commitment, now_s: float, supply: Callable[[], Supply]) -> tuple[Reply, bool]:
        """Return the reply, and whether it has made a new commitment."""
        for earlier in self._journal.entries_named(request.id):
            if earlier.request == request and earlier.cancelled_s is not None:
                return rejection(request.id, "it was accepted, and then cancelled. Use a new id"), False
            if earlier.request == request:
                return earlier.reply, False
        if self._open_commitments.open_named(request.id, now_s):
            return rejection(request.id, "this id was used for another activation, which stands. Use a new id"), False
        if refusal := self._refusal(request, now_s):
            return _for_now(rejection(request.id, refusal), request, now_s), False
        reply = admission.decide(request, self._open_commitments.commitments, room := supply())
        if not room.names or (reply.status == "rejected" and room.is_unmeasured):
            return _for_now(reply, request, now_s), False
        owed = self._journal.enter(request, reply, now_s, self._contracts.get(request.service.name))
        if owed is None:
            return _for_now(rejection(request.id, self._refusal(request, now_s)), request, now_s), False
        log.info("activation %r %s, %g kW: %s", reply.id, reply.status, reply.accepted_kw, reply.reason)
        if owed.size_kw:
            self._open_commitments.hold(owed)
        return reply, owed.size_kw > 0

    def cancel(self, activation_id: str, now_s: float) -> tuple[CancellationReply, bool]:
        """Return the reply, and whether a commitment has changed."""
        if commitment := self._open_commitments.open_named(activation_id, now_s):
            self._open_commitments.end(commitment, now_s)
            self._journal.cancel(commitment, now_s)
            log.info("activation %r cancelled", activation_id)
            caveat = f", but {self._journal.fault}: a restart would bring it back" if self._journal.fault else ""
            return CancellationReply(activation_id, True, f"it is cancelled{caveat}"), True
        earlier = next((e for e in self._journal.entries_named(activation_id) if e.owed.size_kw), None)
        if earlier and earlier.cancelled_s is not None:
            return CancellationReply(activation_id, True, "it is cancelled"), False
        reason = "it has ended already" if earlier else "no activation was accepted under this id"
        return CancellationReply(activation_id, False, reason), False

    def _refusal(self, request: Commitment, now_s: float) -> str:
        if self._journal.fault:
            return f"{self._journal.fault}, so nothing new is accepted"
        if not self._allowance.take(now_s):
            return f"over the limit of {ACTIVATIONS_PER_S} new activations a second. Send it again"
        if len(self._open_commitments.commitments) >= OPEN_ACTIVATIONS:
            return f"{OPEN_ACTIVATIONS} activations are open already"
        if request.follows_frequency and self._open_commitments.frequency.is_frozen(now_s):
            return "the frequency is frozen, so it cannot be followed"
        return ""
