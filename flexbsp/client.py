"""Talks to a running daemon over its broker, as a system operator would."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from typing import Any, TypeVar

import aiomqtt
import msgspec

from bspcore.address import BrokerAddress
from bspcore.errors import InputError, MalformedMessageError, NoAnswerError
from bspcore.messages import Activation, Offer, Reply, Status
from bspcore.mqtt import connect
from bspcore.topics import OperatorTopics, Topic

M = TypeVar("M")

_HEAR_EVERY_SITE_S = 1.2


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
        topics = OperatorTopics(site)
        await self._subscribe(topics.reply)
        await self._mqtt.publish(topics.activation.name, msgspec.json.encode(activation), qos=1)
        return (await self._next(topics.reply, lambda reply: reply.id == activation.id))[1]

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
async def connected(address: BrokerAddress, timeout_s: float) -> AsyncIterator[Client]:
    try:
        async with connect(address) as mqtt:
            yield Client(mqtt, address, timeout_s)
    except aiomqtt.MqttError as error:
        raise NoAnswerError(f"no broker at {address} ({error}). Start `flexbsp run`, or pass --broker.") from None
