"""Talks to a running daemon over its broker, as a system operator would."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from typing import Any, TypeVar

import aiomqtt
import msgspec

from bspcore.address import BrokerAddress, Login
from bspcore.errors import InputError, MalformedMessageError, NoAnswerError
from bspcore.messages import Activation, Cancellation, CancellationReply, Offer, Reply, Status
from bspcore.mqtt import SubscriptionRefusedError, connect, subscribe
from bspcore.topics import OperatorTopics, Topic, beacon_topic

M = TypeVar("M")
R = TypeVar("R", Reply, CancellationReply)

_HEAR_EVERY_SITE_S = 1.2
"""A coordinator sends its status and its beacon each second, so every one that runs is heard within this."""
_ASK_AGAIN_S = 3.0


class Client:
    """The system operator's side of the MQTT topics. A wait beyond the timeout raises NoAnswerError."""

    def __init__(self, mqtt: aiomqtt.Client, address: BrokerAddress, login: Login, timeout_s: float) -> None:
        self._mqtt = mqtt
        self._address = address
        self._login = login
        self._timeout_s = timeout_s
        self._has_heard_the_daemon = False

    async def status(self, site: str | None) -> tuple[str, Status]:
        """Return a site's name and its next status. Without a site, find the only one on the broker."""
        topic = OperatorTopics(site or "+").status
        sender, status = await self._next(topic)
        heard = {sender: status}
        if site is None:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_HEAR_EVERY_SITE_S):
                    while True:
                        sender, status = await self._next(topic)
                        heard[sender] = status
        if len(heard) > 1:
            raise InputError(
                f"{self._address} serves several sites. Pass --site with one of {', '.join(sorted(heard))}."
            )
        return heard.popitem()

    async def offer(self, site: str) -> Offer:
        _, offer = await self._next(OperatorTopics(site).offer)
        return offer

    async def activate(self, site: str, activation: Activation) -> Reply:
        """Send an activation, and return the reply.

        After a refusal that may pass, such as a daemon gives that has just started, it asks again until the timeout.
        """
        topics = OperatorTopics(site)
        reply = await self._ask(topics.activation, activation, topics.reply)
        for _ in range(int(self._timeout_s // _ASK_AGAIN_S)):
            if not reply.retry:
                break
            await asyncio.sleep(_ASK_AGAIN_S)
            reply = await self._ask(topics.activation, activation, topics.reply)
        return reply

    async def cancel(self, site: str, activation_id: str) -> CancellationReply:
        topics = OperatorTopics(site)
        return await self._ask(topics.cancel, Cancellation(activation_id), topics.cancel_reply)

    async def wait_for_beacon(self, site: str) -> None:
        await self._next(beacon_topic(site))

    async def _ask(self, topic: Topic[Any], request: Activation | Cancellation, replies: Topic[R]) -> R:
        """Send a request until it is answered. That is safe, since the coordinator counts each id only once."""
        await self._subscribe(replies)
        answer = asyncio.ensure_future(self._next(replies, lambda reply: reply.id == request.id))
        try:
            while not answer.done():
                await self._mqtt.publish(topic.name, msgspec.json.encode(request), qos=1)
                await asyncio.wait([answer], timeout=_ASK_AGAIN_S)
            _, reply = answer.result()
            return reply
        finally:
            answer.cancel()

    async def _subscribe(self, topic: Topic[Any]) -> None:
        await subscribe(self._mqtt, self._login, [(topic.name, int(topic.reliable))])

    async def _next(self, topic: Topic[M], is_wanted: Callable[[M], bool] = lambda message: True) -> tuple[str, M]:
        """Return the sender's site and the next wanted message on the topic. Malformed ones are passed over."""
        await self._subscribe(topic)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._timeout_s):
                async for message in self._mqtt.messages:
                    is_left_over = message.retain and not topic.retained
                    if is_left_over or not message.topic.matches(topic.name):
                        continue
                    with contextlib.suppress(MalformedMessageError):
                        if is_wanted(decoded := topic.decode(message.payload)):
                            _, site, *_ = message.topic.value.split("/")
                            self._has_heard_the_daemon = True
                            return site, decoded
        raise NoAnswerError(f"nothing came on {topic.name} within {self._timeout_s:g} s. {self._what_to_check()}")

    def _what_to_check(self) -> str:
        """Return the possible causes of a silence. Mosquitto does not tell a client what its access list denies."""
        if self._has_heard_the_daemon:
            return (
                "The daemon was heard just before, so unless it has stopped, the broker's access list is in the way. "
                f"Check that {self._login.title} has the operator's rights, and the daemon's login the coordinator's."
            )
        return (
            f"Check that `flexbsp run` is using {self._address}, and the site's name. If both are right, the broker's "
            f"access list does not let {self._login.title} read that topic: use the operator's login, by --secrets."
        )


@contextlib.asynccontextmanager
async def connected(address: BrokerAddress, login: Login, timeout_s: float) -> AsyncIterator[Client]:
    try:
        async with connect(address, login) as mqtt:
            yield Client(mqtt, address, login, timeout_s)
    except aiomqtt.MqttError as error:
        raise unreachable(address, login, error) from None


def unreachable(address: BrokerAddress, login: Login, error: aiomqtt.MqttError) -> NoAnswerError:
    """Turn an MQTT error into one that says what to check: the broker's address, or the login."""
    if isinstance(error, SubscriptionRefusedError):
        return NoAnswerError(f"{address}: {error}. Allow it in the broker's access list, or pass other --secrets.")
    nobody_listens = "Connection refused" in str(error)
    # Over TLS, a refused certificate ends the connection with no MQTT code to say so.
    may_be_the_login = address.tls or isinstance(error, aiomqtt.MqttCodeError)
    if nobody_listens or not may_be_the_login:
        return NoAnswerError(f"no broker at {address} ({error}). Start it or `flexbsp run`, or pass --broker.")
    return NoAnswerError(
        f"no login at {address} as {login.user or 'nobody'} ({error}). Check the password or certificates in --secrets."
    )


async def hears_a_coordinator(address: BrokerAddress, login: Login, site: str) -> bool:
    """Tell whether a coordinator is running this site already. A broker that cannot be reached counts as no."""
    with contextlib.suppress(NoAnswerError):
        async with connected(address, login, _HEAR_EVERY_SITE_S) as client:
            await client.wait_for_beacon(site)
            return True
    return False
