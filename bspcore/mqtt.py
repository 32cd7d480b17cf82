"""The bus over an MQTT broker: one connection, bounded queues, and reconnection."""

import asyncio
import contextlib
import logging
import secrets
import socket
from collections import defaultdict, deque
from dataclasses import dataclass
from typing import Any

import aiomqtt

from bspcore.address import ANONYMOUS, BrokerAddress, Login
from bspcore.bus import Receiver
from bspcore.limits import FLEET_MESSAGE_BYTES
from bspcore.topics import Topic

log = logging.getLogger(__name__)

_QUEUE_LENGTH = 10_000
_TIMEOUT_S = 5.0
_KEEPALIVE_S = 10
_FLUSH_TIMEOUT_S = 1.0
_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 2.0
"""The wait before connecting again doubles from the first up to this."""
_REFUSED = 0x80
"""The code by which an MQTT 3.1.1 broker refuses a subscription."""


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
        max_queued_incoming_messages=_QUEUE_LENGTH,
        # Nagle's algorithm would add some 40 ms to each hop.
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )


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
        """How many messages were dropped, for want of a connection or of space in the queue."""
        self.echoes_due = 0
        """How many of its own messages are on their way back from the broker."""
        self._login = login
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
        is_full = len(self._outbox) >= _QUEUE_LENGTH or self._outbox_bytes >= FLEET_MESSAGE_BYTES
        if is_full or not (self.subscribed.is_set() or worth_keeping):
            self.unsent += 1
            return
        self._outbox.append((topic, payload))
        self._outbox_bytes += len(payload)
        if topic.name in self._topics:
            self.echoes_due += 1
        self._all_sent.clear()
        self._has_queued.set()

    async def flush(self) -> None:
        """Give what is queued a moment to reach the broker."""
        if self.subscribed.is_set() and self._client:
            with contextlib.suppress(TimeoutError, aiomqtt.MqttError):
                async with asyncio.timeout(_FLUSH_TIMEOUT_S):
                    await self._all_sent.wait()
                    # Closing with unread messages resets the connection, and the broker then drops what it has not
                    # read. The answer to this request shows that it has read everything.
                    await self._client.unsubscribe("flexbsp/round-trip")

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
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._subscribe_and_send(client))
            async for message in client.messages:
                await self.subscribed.wait()
                self._deliver(message)

    async def _subscribe_and_send(self, client: aiomqtt.Client) -> None:
        if self._topics:
            granted = await client.subscribe([(name, int(topic.reliable)) for name, topic in self._topics.items()])
            for name, code in zip(self._topics, granted, strict=False):
                if code == _REFUSED:
                    raise aiomqtt.MqttError(f"the broker refuses a subscription to {name}")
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
            self.echoes_due = max(self.echoes_due - 1, 0)
            for receiver in self._receivers[topic.name]:
                receiver(message.payload)

    async def _send(self, client: aiomqtt.Client) -> None:
        """Publish what is queued, for ever. A message stays queued until sent, so a reliable one outlives a failure."""
        while True:
            while self._outbox:
                topic, payload = self._outbox[0]
                await client.publish(topic.name, payload, qos=int(topic.reliable), retain=topic.retained)
                self._outbox.popleft()
                self._outbox_bytes -= len(payload)
                _heed_cancellation()
            self._all_sent.set()
            self._has_queued.clear()
            await self._has_queued.wait()
