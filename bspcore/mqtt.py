"""The bus over an MQTT broker: one connection, bounded queues, and reconnection."""

import asyncio
import contextlib
import logging
import secrets
import socket
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import aiomqtt

from bspcore.address import ANONYMOUS, BrokerAddress, Login
from bspcore.broker_checks import DeliveryCheck, PacketLimitCheck
from bspcore.bus import Receiver
from bspcore.limits import FLEET_MESSAGE_BYTES, QUEUED_MESSAGES
from bspcore.topics import Topic

log = logging.getLogger(__name__)

_TIMEOUT_S = 5.0
_KEEPALIVE_S = 10
_FLUSH_TIMEOUT_S = 1.0
_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 2.0
"""The wait before connecting again doubles from the first up to this."""
_REFUSED = 0x80
"""The code by which an MQTT 3.1.1 broker refuses a subscription."""
_DELIVERY_DUE_S = 10.0
"""By this long after connecting, something should have come on every steady topic."""


class SubscriptionRefusedError(aiomqtt.MqttError):
    """The broker does not let a login read a topic, and says so."""


@dataclass(frozen=True)
class MqttSession:
    """A persistent MQTT session with a last will.

    The broker keeps reliable messages for the session while its client is away, and publishes `last_payload` on
    `last_topic` if the client dies.
    """

    name: str
    last_topic: Topic[Any]
    last_payload: bytes


def connect(address: BrokerAddress, login: Login = ANONYMOUS, session: MqttSession | None = None) -> aiomqtt.Client:
    """Return a client that connects once it is entered as a context manager."""
    will = None
    if session:
        will = aiomqtt.Will(session.last_topic.name, session.last_payload, qos=1, retain=session.last_topic.retained)
    return aiomqtt.Client(
        address.host,
        address.port,
        identifier=f"flexbsp-{session.name if session else secrets.token_hex(6)}",
        clean_session=session is None,
        will=will,
        username=login.user,
        password=login.password,
        tls_context=login.tls if address.tls else None,
        protocol=aiomqtt.ProtocolVersion.V311,  # The embedded broker refuses MQTT 5.
        keepalive=_KEEPALIVE_S,
        timeout=_TIMEOUT_S,
        max_queued_incoming_messages=QUEUED_MESSAGES,
        # Nagle's algorithm would add some 40 ms to each hop.
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )


async def subscribe(client: aiomqtt.Client, login: Login, filters: Sequence[tuple[str, int]]) -> None:
    """Subscribe to each topic filter at its QoS, or raise SubscriptionRefusedError."""
    codes = await client.subscribe(list(filters))
    for (name, _), code in zip(filters, codes, strict=False):
        if code == _REFUSED:
            raise SubscriptionRefusedError(f"the broker refuses {login.title} a subscription to {name}")


async def _round_trip(client: aiomqtt.Client) -> None:
    """Wait for the answer to a request that does nothing, which shows that the broker has read all before it."""
    await client.unsubscribe("flexbsp/round-trip")


def _heed_cancellation() -> None:
    """Raise CancelledError if the task has been cancelled and the client has swallowed that.

    A failed disconnect can take a cancellation's place, and the client's waits lose one that comes as they end.
    """
    task = asyncio.current_task()
    if task and task.cancelling():
        raise asyncio.CancelledError


class MqttBus:
    """A `Bus` on one connection to a broker. Make all subscriptions first, and then await `run`."""

    def __init__(self, address: BrokerAddress, login: Login = ANONYMOUS) -> None:
        self.address = address
        self.session: MqttSession | None = None
        self.subscribed = asyncio.Event()
        self.trouble = "no answer yet"
        """Why it is not subscribed."""
        self.connections = 0
        self.unsent = 0
        """How many messages were dropped, for want of a connection or of space in the queue, or as too large."""
        self.echoes_due = 0
        """How many of its own messages are on their way back from the broker."""
        self._login = login
        self._packet_limit = PacketLimitCheck()
        self._delivery = DeliveryCheck(login)
        self._client: aiomqtt.Client | None = None
        self._topics: dict[str, Topic[Any]] = {}
        self._receivers: dict[str, list[Receiver]] = defaultdict(list)
        self._outbox: deque[tuple[Topic[Any], bytes]] = deque()
        self._outbox_bytes = 0
        self._retained: dict[Topic[Any], bytes] = {}
        """The last message on each retained topic, which is published again on every new connection."""
        self._has_queued = asyncio.Event()
        self._all_sent = asyncio.Event()
        self._all_sent.set()

    def subscribe(self, topic: Topic[Any], receiver: Receiver) -> None:
        self._topics[topic.name] = topic
        self._receivers[topic.name].append(receiver)

    def publish(self, topic: Topic[Any], payload: bytes) -> None:
        """Queue a message for `run` to send, or count it as unsent."""
        if topic.retained:
            self._retained[topic] = payload
        # Without a connection, only a reliable message is queued. A retained one is published again anyway.
        worth_keeping = topic.reliable and not topic.retained
        is_full = len(self._outbox) >= QUEUED_MESSAGES or self._outbox_bytes >= FLEET_MESSAGE_BYTES
        if is_full or not (self.subscribed.is_set() or worth_keeping):
            self.unsent += 1
            return
        self._outbox.append((topic, payload))
        self._outbox_bytes += len(payload)
        if topic.name in self._topics:
            self.echoes_due += 1
        self._all_sent.clear()
        self._has_queued.set()

    def problems(self) -> list[str]:
        """Return what the broker is known to keep from it while it is subscribed."""
        return self._packet_limit.problems() + self._delivery.problems()

    def suspicions(self) -> list[str]:
        """Return what the broker may be keeping from it, as a possible cause of its parts' problems."""
        return self._delivery.suspicions()

    async def flush(self) -> None:
        """Give what is queued a moment to reach the broker."""
        if self.subscribed.is_set() and self._client:
            with contextlib.suppress(TimeoutError, aiomqtt.MqttError):
                async with asyncio.timeout(_FLUSH_TIMEOUT_S):
                    await self._all_sent.wait()
                    # Closing with unread messages resets the connection, and the broker then drops what it has not
                    # read.
                    await _round_trip(self._client)

    async def run(self) -> None:
        """Send and receive until cancelled, and connect again whenever the connection fails."""
        wait_s = _FIRST_RETRY_S
        while True:
            try:
                async with connect(self.address, self._login, self.session) as client:
                    await self._serve(client)
            except* aiomqtt.MqttError as errors:
                trouble = str(errors.exceptions[0])
                if self.subscribed.is_set():
                    wait_s = _FIRST_RETRY_S
                    trouble = self._packet_limit.note_end(timed_out="timed out" in trouble) or trouble
                if self.subscribed.is_set() or trouble != self.trouble:
                    log.warning("not connected to %s (%s); trying again", self._description(), trouble)
                self.trouble = trouble
            finally:
                self.subscribed.clear()
            _heed_cancellation()
            await asyncio.sleep(wait_s)
            wait_s = min(2 * wait_s, _LONGEST_RETRY_S)

    def _description(self) -> str:
        return f"{self.address} as {self._login.user}" if self._login.user else str(self.address)

    async def _serve(self, client: aiomqtt.Client) -> None:
        """Serve one connection. It listens from the start, as only a listener notices at once that the broker died."""
        self._delivery = DeliveryCheck(self._login, self._topics.values())
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._subscribe_and_send(client))
            tasks.create_task(self._check_delivery())
            async for message in client.messages:
                await self.subscribed.wait()
                self._deliver(message)

    async def _check_delivery(self) -> None:
        await self.subscribed.wait()
        await asyncio.sleep(_DELIVERY_DUE_S)
        self._delivery.make_due()
        for finding in (*self._delivery.problems(), *self._delivery.suspicions()):
            log.warning("%s", finding)

    async def _subscribe_and_send(self, client: aiomqtt.Client) -> None:
        if self._topics:
            await subscribe(client, self._login, [(name, int(topic.reliable)) for name, topic in self._topics.items()])
        _heed_cancellation()
        self._client = client
        self.subscribed.set()
        self.connections += 1
        self.echoes_due = 0
        log.info("connected to %s", self._description())
        self._outbox = deque((topic, payload) for topic, payload in self._outbox if topic.reliable)
        self._outbox_bytes = sum(len(payload) for _, payload in self._outbox)
        for topic, payload in list(self._retained.items()):  # The broker may have kept nothing.
            self.publish(topic, payload)
        await self._send(client)

    def _deliver(self, message: aiomqtt.Message) -> None:
        topic = self._topics.get(message.topic.value)
        # What the broker retained from before the connection is stale, and no command is valid that way.
        if topic and (topic.retained or not message.retain):
            self._delivery.note_heard(topic.name)
            self.echoes_due = max(self.echoes_due - 1, 0)
            for receiver in self._receivers[topic.name]:
                receiver(message.payload)

    async def _send(self, client: aiomqtt.Client) -> None:
        """Publish what is queued, for ever. A message stays queued until sent, so a reliable one outlives a failure."""
        while True:
            while self._outbox:
                topic, payload = self._outbox[0]
                if self._packet_limit.holds_back(topic.name, len(payload)):
                    self.unsent += 1
                else:
                    await self._send_one(client, topic, payload)
                self._outbox.popleft()
                self._outbox_bytes -= len(payload)
                _heed_cancellation()
            self._all_sent.set()
            self._has_queued.clear()
            await self._has_queued.wait()

    async def _send_one(self, client: aiomqtt.Client, topic: Topic[Any], payload: bytes) -> None:
        is_on_trial = self._packet_limit.begin_trial(topic.name, len(payload))
        await client.publish(topic.name, payload, qos=int(topic.reliable), retain=topic.retained)
        self._delivery.note_sent(topic.name, len(payload))
        if is_on_trial:
            await _round_trip(client)
            self._packet_limit.note_passed()
