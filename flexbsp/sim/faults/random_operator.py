"""A system operator who calls on the offer at random, cancels now and then, and asks until it is answered."""

import random
from dataclasses import dataclass

import msgspec

from bspcore.messages import Activation, Cancellation, Offer, Reply
from bspcore.part import Effects, Part, Publish, Route
from bspcore.services import SERVICES
from bspcore.times import to_iso
from bspcore.topics import OperatorTopics

_MEAN_TIME_BETWEEN_REQUESTS_S = 90.0
_ASK_EVERY_S = 5
_CANCELLED_SHARE = 0.2
_SMALLEST_KW = 1
_SHARES_OF_THE_OFFER = (0.2, 1.1)
"""The range of a request's size. It reaches beyond the offer, so that some requests are cut."""
_LONGEST_OVERRUN_S = 120
"""How long a frequency product may run after the last request could have been made."""

# One of each is drawn. A value that is listed twice is twice as likely.
_SERVICES = ("fcr", "afrr", "mfrr", "mfrr", "rr")
_SIGNS = (-1, -1, 1)
_NOTICES_S = (0, 0, 60)
_DURATIONS_S = (120, 300, 900)


@dataclass
class OperatorRequest:
    """An activation that the operator has decided on, and the reply to it so far."""

    activation: Activation
    start_s: float
    end_s: float
    cancel_s: float
    """When the operator first asks for it to end. For one that is not cancelled, that is `end_s`."""
    reply: Reply | None = None

    @property
    def is_accepted(self) -> bool:
        return bool(self.reply and self.reply.accepted_kw)


class RandomOperator(Part):
    """Makes its first request as soon as something is offered, and more at random times before `until_s`."""

    name = "operator"

    def __init__(self, site: str, rng: random.Random, until_s: float) -> None:
        self.requests: dict[str, OperatorRequest] = {}
        self._rng = rng
        self._until_s = until_s
        self._topics = OperatorTopics(site)
        self._offer: Offer | None = None
        self.routes = (Route(self._topics.offer, self._take_offer), Route(self._topics.reply, self._take_reply))

    def tick(self, now_s: float) -> Effects:
        is_due = not self.requests or self._rng.random() < 1 / _MEAN_TIME_BETWEEN_REQUESTS_S
        if self._offer and self._offer.intervals and is_due and now_s < self._until_s:
            self._draw_request(self._offer, now_s)
        if now_s % _ASK_EVERY_S != 0:
            return
        for request in self.requests.values():
            if request.reply is None:
                yield Publish(self._topics.activation, msgspec.to_builtins(request.activation))
            elif request.cancel_s <= now_s < request.end_s:
                yield Publish(self._topics.cancel, Cancellation(request.activation.id))

    def _draw_request(self, offer: Offer, now_s: float) -> None:
        rng = self._rng
        service = SERVICES[rng.choice(_SERVICES)]
        sign = rng.choice(_SIGNS)
        interval = offer.intervals[0]
        offered_kw = interval.decrease_kw if sign < 0 else interval.increase_kw
        size_kw = offered_kw[service.name] * rng.uniform(*_SHARES_OF_THE_OFFER)
        start_s = now_s + rng.choice(_NOTICES_S)
        end_s = start_s + rng.choice(_DURATIONS_S)
        if size_kw < _SMALLEST_KW:
            return
        name = f"call-{len(self.requests) + 1}"
        size_kw = round(size_kw, 1)
        if service.droop:
            # The end of a trial is checked for oscillation, and following the frequency would look like one.
            end_s = min(end_s, self._until_s + _LONGEST_OVERRUN_S)
            activation = Activation(name, service.name, to_iso(start_s), to_iso(end_s), capacity_kw=size_kw)
        else:
            activation = Activation(name, service.name, to_iso(start_s), to_iso(end_s), delta_kw=sign * size_kw)
        is_cancelled = rng.random() < _CANCELLED_SHARE
        cancel_s = rng.uniform(now_s, end_s) if is_cancelled else end_s
        self.requests[name] = OperatorRequest(activation, start_s, end_s, cancel_s)

    def _take_offer(self, offer: Offer, now_s: float) -> Effects:
        self._offer = offer
        return ()

    def _take_reply(self, reply: Reply, now_s: float) -> Effects:
        """Keep the latest reply, except that an acceptance is final."""
        request = self.requests.get(reply.id)
        if request and not request.is_accepted:
            request.reply = reply
        return ()
