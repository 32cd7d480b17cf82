"""Answers activations: each exactly once, and always with a reason."""

import logging
from typing import Any

import msgspec

from bspcore.errors import MalformedMessageError
from bspcore.messages import Activation, Reply
from coordinator import admission
from coordinator.book import Book
from coordinator.commitment import Commitment
from coordinator.supply import Supply

log = logging.getLogger(__name__)

MOST_OPEN = 200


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
        return admission.rejection(str(activation_id)[:128], str(error)[:300])
    return None


def answer(request: Commitment, book: Book, supply: Supply) -> Reply:
    if earlier := book.answer_to(request.id):
        if earlier[0] == request:
            return earlier[1]
        return admission.rejection(request.id, "this id was used for another activation, which stands. Use a new id")
    if len(book.commitments) >= MOST_OPEN:
        return admission.rejection(request.id, f"{MOST_OPEN} activations are open already")
    reply, commitment = admission.decide(request, book.commitments, supply)
    if supply.names:  # Otherwise it was never really weighed, and may be sent again.
        book.enter(request, reply, commitment)
    log.info("activation %r %s, %g kW: %s", reply.id, reply.status, reply.accepted_kw, reply.reason)
    return reply
