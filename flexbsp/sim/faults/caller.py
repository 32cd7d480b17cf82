"""A system operator who calls on the offer at random, cancels now and then, and asks until it is answered."""

import random
from dataclasses import dataclass

import msgspec

from bspcore.messages import Activation, Cancellation, Offer, Reply
from bspcore.part import Effects, Part, Publish, Route
from bspcore.services import SERVICES
from bspcore.times import to_iso
from bspcore.topics import OperatorTopics

_CALLS_EVERY_S = 90.0
_ASK_EVERY_S = 5
_LONGEST_OVERRUN_S = 120
_CANCELLED_SHARE = 0.2


@dataclass
class Call:
    activation: Activation
    start_s: float
    end_s: float
    cancel_s: float
    """When the operator first asks for it to end."""
    reply: Reply | None = None


class Caller(Part):
    name = "operator"

    def __init__(self, site: str, dice: random.Random, until_s: float) -> None:
        self.calls: dict[str, Call] = {}
        self._dice = dice
        self._until_s = until_s
        self._topics = OperatorTopics(site)
        self._offer: Offer | None = None
        self.routes = (Route(self._topics.offer, self._take_offer), Route(self._topics.reply, self._take_reply))

    def tick(self, now_s: float) -> Effects:
        is_due = not self.calls or self._dice.random() < 1 / _CALLS_EVERY_S
        if self._offer and self._offer.intervals and is_due and now_s < self._until_s:
            self._call(self._offer, now_s)
        for call in self.calls.values() if now_s % _ASK_EVERY_S == 0 else ():
            if call.reply is None:
                yield Publish(self._topics.activation, msgspec.to_builtins(call.activation))
            elif call.cancel_s <= now_s < call.end_s:
                yield Publish(self._topics.cancel, Cancellation(call.activation.id))

    def _call(self, offer: Offer, now_s: float) -> None:
        dice, interval = self._dice, offer.intervals[0]
        service, sign = dice.choice(["fcr", "afrr", "mfrr", "mfrr", "rr"]), dice.choice([-1, -1, 1])
        size_kw = (interval.decrease_kw if sign < 0 else interval.increase_kw)[service] * dice.uniform(0.2, 1.1)
        start_s = now_s + dice.choice([0, 0, 60])
        end_s = start_s + dice.choice([120, 300, 900])
        if SERVICES[service].droop:  # The calm is watched for swings, and the frequency would cause its own.
            end_s = min(end_s, self._until_s + _LONGEST_OVERRUN_S)
        if size_kw >= 1:
            sizes_kw = (None, round(size_kw, 1)) if SERVICES[service].droop else (sign * round(size_kw, 1), None)
            activation = Activation(f"call-{len(self.calls) + 1}", service, to_iso(start_s), to_iso(end_s), *sizes_kw)
            cancel_s = dice.uniform(now_s, end_s) if dice.random() < _CANCELLED_SHARE else end_s
            self.calls[activation.id] = Call(activation, start_s, end_s, cancel_s)

    def _take_offer(self, offer: Offer, now_s: float) -> Effects:
        self._offer = offer
        return ()

    def _take_reply(self, reply: Reply, now_s: float) -> Effects:
        if (call := self.calls.get(reply.id)) and (call.reply is None or not call.reply.accepted_kw):
            call.reply = reply
        return ()
