"""One process's connection to the broker, and its clock, with the faults applied to both."""

import random
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from msgspec.structs import replace

from bspcore.bus import Bus, Receiver
from bspcore.clock import VirtualClock
from bspcore.messages import Columns, Readings
from bspcore.topics import Topic
from flexbsp.sim.faults.schedule import BROKER, EVERYBODY, Fault, FaultType

Observer = Callable[[str, Topic[Any], bytes], None]
"""Is told the process's name, the topic and the payload of a message."""

_RESEND_S = 1.0
_ABSURD_OFFSET_KW = np.float32(20)
"""Added before a reading is multiplied, so that a device that draws nothing reads absurdly too."""


class FaultyConnection:
    """Both the bus and the clock of one process, from its start until it is killed.

    `clock` is the true clock, by which the faults begin and end. `on_sent` sees each message as its sender made it,
    and `on_heard` as it reaches its receiver.
    """

    def __init__(self, name: str, broker: Bus, clock: VirtualClock, faults: Sequence[Fault], seed: str) -> None:
        self.name = name
        self.is_alive = True
        self.on_sent: Observer = lambda name, topic, payload: None
        self.on_heard: Observer = lambda name, topic, payload: None
        self._broker = broker
        self._clock = clock
        self._faults = [fault for fault in faults if fault.victim in (name, BROKER, EVERYBODY)]
        self._rng = random.Random(seed)
        self._frozen: Columns = {}

    def skew_s(self) -> float:
        """Return how far this process's clock is ahead of the true one."""
        return sum(fault.size for fault in self._active_faults() if fault.kind is FaultType.CLOCK)

    def now_s(self) -> float:
        return self._clock.now_s() + self.skew_s()

    def subscribe(self, topic: Topic[Any], receiver: Receiver) -> None:
        def hear(payload: bytes) -> None:
            if self.is_alive:
                self.on_heard(self.name, topic, payload)
                receiver(payload)

        self._broker.subscribe(topic, partial(self._carry, topic, hear, FaultType.DEAF))

    def publish(self, topic: Topic[Any], payload: bytes) -> None:
        self.on_sent(self.name, topic, payload)
        if topic.name.endswith("/readings"):
            payload = self._corrupt_readings(topic, payload)
        self._carry(topic, partial(self._broker.publish, topic), FaultType.MUTE, payload)

    def _active_faults(self) -> list[Fault]:
        now_s = self._clock.now_s()
        return [fault for fault in self._faults if fault.from_s <= now_s < fault.until_s]

    def _carry(self, topic: Topic[Any], deliver: Receiver, blocked_by: FaultType, payload: bytes) -> None:
        """Take a message between the process and the broker: at once, late, twice or never.

        `blocked_by` gives the direction. It is MUTE on the way to the broker, and DEAF on the way from it.
        """
        if not self.is_alive:
            return
        is_from_broker = blocked_by is FaultType.DEAF
        delays_s = [0.0]
        for fault in self._active_faults():
            if fault.kind in (blocked_by, FaultType.PARTITION, FaultType.RESTART):
                # A reliable message is sent again afterwards, unless it went down with the broker or the process.
                if topic.reliable and fault.kind is not FaultType.RESTART:
                    wait_s = fault.until_s - self._clock.now_s() + _RESEND_S
                    self._clock.call_later(wait_s, self._carry, topic, deliver, blocked_by, payload)
                return
            # A message passes two connections, but a fault of the broker must strike it only once.
            if fault.victim != BROKER or is_from_broker:
                delays_s = self._impaired(delays_s, fault, is_reliable=topic.reliable)
        for delay_s in delays_s:
            self._clock.call_later(delay_s, deliver, payload)

    def _impaired(self, delays_s: list[float], fault: Fault, *, is_reliable: bool) -> list[float]:
        """Apply one more fault to a message, given as the delay of each copy of it that will arrive."""
        draw = self._rng.random()
        match fault.kind:
            case FaultType.DELAY:
                return [delay_s + fault.size for delay_s in delays_s]
            case FaultType.REORDER:
                return [delay_s + fault.size * draw for delay_s in delays_s]
            case FaultType.DUPLICATE if delays_s:
                return [*delays_s, delays_s[0] + fault.size * draw]
            case FaultType.LOSS if draw < fault.size:
                return [delay_s + _RESEND_S for delay_s in delays_s] if is_reliable else []
        return delays_s

    def _corrupt_readings(self, topic: Topic[Readings], payload: bytes) -> bytes:
        """Return a batch of readings as frozen or absurd sensors would give it, if such a fault is active."""
        faults = {fault.kind: fault for fault in self._active_faults()}
        is_frozen = FaultType.FREEZE in faults
        absurd = faults.get(FaultType.ABSURD)
        if not is_frozen:
            self._frozen = {}
        if not (is_frozen or absurd):
            return payload
        readings = topic.decode(payload)
        columns = readings.columns
        if is_frozen:
            # Not every batch has every column, so each freezes at the first value that it is sent with.
            self._frozen = columns | self._frozen
            columns = self._frozen
        if absurd:
            columns = columns | {"power_kw": (columns["power_kw"] + _ABSURD_OFFSET_KW) * np.float32(absurd.size)}
        return topic.encode(replace(readings, columns=columns))
