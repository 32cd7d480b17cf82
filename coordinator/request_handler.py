"""Answers activations and cancellations: each exactly once, always with a reason, and only once it is on disk."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

import msgspec
from msgspec.structs import replace

from bspcore.errors import MalformedMessageError
from bspcore.limits import ACTIVATIONS_AT_ONCE, ACTIVATIONS_PER_S, OPEN_ACTIVATIONS, TokenBucket
from bspcore.messages import Activation, CancellationReply, Reply
from coordinator import admission
from coordinator.admission import rejection
from coordinator.capacity import CapacityTable
from coordinator.commitment import Commitment
from coordinator.journal.journal import Journal
from coordinator.open_commitments import OpenCommitments
from coordinator.settings import Contract

log = logging.getLogger(__name__)

_LONGEST_ID_CHARS = 128
_LONGEST_REASON_CHARS = 300


def read_activation(fields: dict[str, Any]) -> Commitment:
    """Return the request in an operator's message, or raise MalformedMessageError. An id may be a whole number."""
    if type(fields.get("id")) is int:
        fields = fields | {"id": str(fields["id"])}
    try:
        return Commitment.from_activation(msgspec.convert(fields, Activation))
    except ValueError as error:
        raise MalformedMessageError(str(error).replace("`", "").replace("$.", "")) from error


def refuse_malformed(fields: dict[str, Any], error: MalformedMessageError) -> Reply | None:
    """Return a rejection that says what was wrong with a message, or None if it has no id to reply to."""
    activation_id = fields.get("id")
    if isinstance(activation_id, str | int) and activation_id != "":
        return rejection(str(activation_id)[:_LONGEST_ID_CHARS], str(error)[:_LONGEST_REASON_CHARS])
    return None


class RequestHandler:
    """Puts the operator's requests to admission, and keeps the journal and the open commitments in step with it.

    A request that comes again gets the reply that is in the journal, so it is safe to resend. A refusal for a reason
    that may pass is not written there, so the same request is weighed afresh when it is sent again.
    """

    def __init__(self, open_commitments: OpenCommitments, journal: Journal, contracts: Mapping[str, Contract]) -> None:
        self._open_commitments = open_commitments
        self._journal = journal
        self._contracts = contracts
        self._rate_limit = TokenBucket(ACTIVATIONS_PER_S, ACTIVATIONS_AT_ONCE)

    def answer(
        self, request: Commitment, now_s: float, build_capacity: Callable[[], CapacityTable]
    ) -> tuple[Reply, bool]:
        """Return the reply, and whether it has made a new commitment. The table is built only if admission needs it."""
        if reply := self._reply_to_known_id(request, now_s):
            return reply, False
        if obstacle := self._passing_obstacle(request, now_s):
            return _retryable(rejection(request.id, obstacle), request, now_s), False

        capacity = build_capacity()
        reply = admission.decide(request, list(self._open_commitments), capacity)
        if not capacity.names or (reply.status == "rejected" and capacity.has_unproven_fleet):
            return _retryable(reply, request, now_s), False

        owed = self._journal.enter(request, reply, now_s, self._contracts.get(request.service.name))
        if owed is None:  # The write failed, so the obstacle is now the journal's fault.
            return _retryable(rejection(request.id, self._passing_obstacle(request, now_s)), request, now_s), False
        log.info("activation %r %s, %g kW: %s", reply.id, reply.status, reply.accepted_kw, reply.reason)
        if owed.size_kw:
            self._open_commitments.add(owed)
        return reply, owed.size_kw > 0

    def cancel(self, activation_id: str, now_s: float) -> tuple[CancellationReply, bool]:
        """End the commitment with this id, if there is one. Return the reply, and whether a commitment has changed."""
        if commitment := self._open_commitments.unfinished(activation_id, now_s):
            self._open_commitments.cancel(commitment, now_s)
            self._journal.cancel(commitment, now_s)
            log.info("activation %r cancelled", activation_id)
            caveat = f", but {self._journal.fault}: a restart would bring it back" if self._journal.fault else ""
            return CancellationReply(activation_id, cancelled=True, reason=f"it is cancelled{caveat}"), True
        accepted = [entry for entry in self._journal.entries_named(activation_id) if entry.owed.size_kw]
        if accepted and accepted[0].cancelled_s is not None:
            return CancellationReply(activation_id, cancelled=True, reason="it is cancelled"), False
        reason = "it has ended already" if accepted else "no activation was accepted under this id"
        return CancellationReply(activation_id, cancelled=False, reason=reason), False

    def _reply_to_known_id(self, request: Commitment, now_s: float) -> Reply | None:
        """Return the reply to a repeat of an earlier request, or to another one under an id that is still in use."""
        for earlier in self._journal.entries_named(request.id):
            if earlier.request != request:
                continue
            if earlier.cancelled_s is not None:
                return rejection(request.id, "it was accepted, and then cancelled. Use a new id")
            return earlier.reply
        if self._open_commitments.unfinished(request.id, now_s):
            return rejection(request.id, "this id was used for another activation, which stands. Use a new id")
        return None

    def _passing_obstacle(self, request: Commitment, now_s: float) -> str:
        """Count the request against the rate limit, and say what keeps it from being weighed now, if anything."""
        if self._journal.fault:
            return f"{self._journal.fault}, so nothing new is accepted"
        if not self._rate_limit.take(now_s):
            return f"over the limit of {ACTIVATIONS_PER_S} new activations a second. Send it again"
        if len(self._open_commitments) >= OPEN_ACTIVATIONS:
            return f"{OPEN_ACTIVATIONS} activations are open already"
        if request.follows_frequency and self._open_commitments.frequency.is_frozen(now_s):
            return "the frequency is frozen, so it cannot be followed"
        return ""


def _retryable(reply: Reply, request: Commitment, now_s: float) -> Reply:
    """Mark a refusal as one to try again, unless the request is over."""
    return replace(reply, retry=now_s < request.end_s)
