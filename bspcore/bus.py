"""What a part needs from a bus, and a bus in memory with seeded delay and loss."""

import asyncio
import random
from collections import defaultdict
from collections.abc import Callable
from typing import Any, Protocol

from pydantic import Field

from bspcore.settings import Settings
from bspcore.topics import Topic

Receiver = Callable[[bytes], None]

_RESEND_S = 1.0


class Bus(Protocol):
    def subscribe(self, topic: Topic[Any], receiver: Receiver) -> None:
        """Deliver what is published on this topic from now on."""

    def publish(self, topic: Topic[Any], payload: bytes) -> None:
        """Send without waiting."""


class Network(Settings):
    """One hop, from a sender through the broker to a receiver."""

    latency_s: float = Field(0.2, ge=0, le=60)
    jitter_s: float = Field(0.0, ge=0, le=60)
    loss: float = Field(0.0, ge=0, lt=1)


class MemoryBus:
    def __init__(self, network: Network, seed: int) -> None:
        self._network = network
        self._seed = seed
        self._receivers: dict[str, list[Receiver]] = defaultdict(list)
        self._dice: dict[str, random.Random] = {}
        self._due: dict[float, list[tuple[Receiver, bytes]]] = {}

    def subscribe(self, topic: Topic[Any], receiver: Receiver) -> None:
        self._receivers[topic.name].append(receiver)
        # Dice of its own, so that traffic on one topic does not change the luck of another.
        self._dice.setdefault(topic.name, random.Random(f"{self._seed} {topic.name}"))

    def publish(self, topic: Topic[Any], payload: bytes) -> None:
        loop = asyncio.get_running_loop()
        for receiver in self._receivers[topic.name]:
            delay_s = self._delay_s(topic)
            if delay_s is None:
                continue
            due_s = round(loop.time() + delay_s, 4)
            # One timer for each instant: the loop does not keep equal timers in order.
            if due_s not in self._due:
                self._due[due_s] = []
                loop.call_at(due_s, self._deliver, due_s)
            self._due[due_s].append((receiver, payload))

    def _delay_s(self, topic: Topic[Any]) -> float | None:
        dice = self._dice[topic.name]
        delay_s = self._network.latency_s + self._network.jitter_s * dice.random()
        while dice.random() < self._network.loss:
            if not topic.reliable:
                return None
            delay_s += _RESEND_S
        return delay_s

    def _deliver(self, due_s: float) -> None:
        for receiver, payload in self._due.pop(due_s):
            receiver(payload)
