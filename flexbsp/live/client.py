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
from bspcore.mqtt import connect
from bspcore.topics import OperatorTopics, Topic, beacon_topic

M = TypeVar("M")
R = TypeVar("R", Reply, CancellationReply)

_HEAR_EVERY_SITE_S = 1.2
_ASK_AGAIN_S = 3.0


class Client:
    def __init__(self, mqtt: aiomqtt.Client, address: BrokerAddress, timeout_s: float) -> None:
        self._mqtt = mqtt
        self._address = address
        self._timeout_s = timeout_s

    async def status(self, site: str | None) -> tuple[str, Status]:
        """Without a site, find the only one on the broker."""
        topic = OperatorTopics(site or "+").status
        heard = dict([await self._next(topic)])
        if site is None:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_HEAR_EVERY_SITE_S):
                    while True:
                        heard.update([await self._next(topic)])
        if len(heard) > 1:
            raise InputError(
                f"{self._address} serves several sites. Pass --site with one of {', '.join(sorted(heard))}."
            )
        return heard.popitem()

    async def offer(self, site: str) -> Offer:
        return (await self._next(OperatorTopics(site).offer))[1]

    async def activate(self, site: str, activation: Activation) -> Reply:
        """A refusal that may pass is asked again until the timeout, as a daemon that has just started gives one."""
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

    async def beacon(self, site: str) -> None:
        await self._next(beacon_topic(site))

    async def _ask(self, topic: Topic[Any], request: Activation | Cancellation, replies: Topic[R]) -> R:
        """Asking twice counts once, so it asks until it is answered."""
        await self._subscribe(replies)
        answer = asyncio.ensure_future(self._next(replies, lambda reply: reply.id == request.id))
        try:
            while not answer.done():
                await self._mqtt.publish(topic.name, msgspec.json.encode(request), qos=1)
                await asyncio.wait([answer], timeout=_ASK_AGAIN_S)
            return answer.result()[1]
        finally:
            answer.cancel()

    async def _subscribe(self, topic: Topic[Any]) -> None:
        await self._mqtt.subscribe(topic.name, qos=int(topic.reliable))

    async def _next(self, topic: Topic[M], is_wanted: Callable[[M], bool] = lambda message: True) -> tuple[str, M]:
        """Return the next message on the topic, and the site that sent it."""
        await self._subscribe(topic)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._timeout_s):
                async for message in self._mqtt.messages:
                    if not message.topic.matches(topic.name) or (message.retain and not topic.retained):
                        continue
                    with contextlib.suppress(MalformedMessageError):
                        if is_wanted(decoded := topic.decode(message.payload)):
                            return message.topic.value.split("/")[1], decoded
        raise NoAnswerError(
            f"nothing came on {topic.name} within {self._timeout_s:g} s. "
            f"Check that `flexbsp run` is using {self._address}, and the site's name."
        )


@contextlib.asynccontextmanager
async def connected(address: BrokerAddress, login: Login, timeout_s: float) -> AsyncIterator[Client]:
    try:
        async with connect(address, login) as mqtt:
            yield Client(mqtt, address, timeout_s)
    except aiomqtt.MqttError as error:
        raise unreachable(address, login, error) from None


def unreachable(address: BrokerAddress, login: Login, error: aiomqtt.MqttError) -> NoAnswerError:
    if "Connection refused" in str(error) or not (address.tls or isinstance(error, aiomqtt.MqttCodeError)):
        return NoAnswerError(f"no broker at {address} ({error}). Start it or `flexbsp run`, or pass --broker.")
    return NoAnswerError(
        f"no login at {address} as {login.user or 'nobody'} ({error}). Check the password or certificates in --secrets."
    )


async def hears_a_coordinator(address: BrokerAddress, login: Login, site: str) -> bool:
    with contextlib.suppress(NoAnswerError):
        async with connected(address, login, _HEAR_EVERY_SITE_S) as client:
            await client.beacon(site)
            return True
    return False
