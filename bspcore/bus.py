"""What a part needs from a bus, and a bus in memory with seeded delay and loss."""

import random
from collections import defaultdict
from collections.abc import Callable
from typing import Any, Protocol

from pydantic import Field

from bspcore.clock import VirtualClock
from bspcore.settings import Settings
from bspcore.topics import Topic

Receiver = Callable[[bytes], None]

_RESEND_S = 1.0
"""Each loss of a reliable message delays it by this much."""


class Bus(Protocol):
    """Carries encoded messages from whoever publishes on a topic to all who subscribe to it."""

    def subscribe(self, topic: Topic[Any], receiver: Receiver) -> None:
        """Deliver what is published on this topic from now on."""

    def publish(self, topic: Topic[Any], payload: bytes) -> None:
        """Send without waiting."""


class Network(Settings):
    """The `network` key of a portfolio: a simulated hop from a sender through the broker to a receiver."""

    latency_s: float = Field(0.2, ge=0, le=60)
    jitter_s: float = Field(0.0, ge=0, le=60)
    """A delay from 0 to this is drawn for each message, on top of the latency."""
    loss: float = Field(0.0, ge=0, lt=1)
    """The chance that a message is lost. A reliable one is then sent again."""


class MemoryBus:
    """The `Bus` of a simulation, which delivers in virtual time with the delay and loss of a `Network`."""

    def __init__(self, clock: VirtualClock, network: Network, seed: int) -> None:
        self._clock = clock
        self._network = network
        self._seed = seed
        self._receivers: dict[str, list[Receiver]] = defaultdict(list)
        self._rngs: dict[str, random.Random] = {}

    def subscribe(self, topic: Topic[Any], receiver: Receiver) -> None:
        self._receivers[topic.name].append(receiver)
        # A generator of its own, so that traffic on one topic does not change the delays and losses of another.
        self._rngs.setdefault(topic.name, random.Random(f"{self._seed} {topic.name}"))

    def publish(self, topic: Topic[Any], payload: bytes) -> None:
        for receiver in self._receivers[topic.name]:
            if (delay_s := self._delay_s(topic)) is not None:
                self._clock.call_later(delay_s, receiver, payload)

    def _delay_s(self, topic: Topic[Any]) -> float | None:
        """Draw how long a message takes to one receiver, or None if it is lost."""
        if not (self._network.jitter_s or self._network.loss):
            return self._network.latency_s
        rng = self._rngs[topic.name]
        delay_s = self._network.latency_s + self._network.jitter_s * rng.random()
        while rng.random() < self._network.loss:
            if not topic.reliable:
                return None
            delay_s += _RESEND_S
        return delay_s
