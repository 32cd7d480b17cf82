"""One process's connection to the broker, and its clock, as the faults leave them."""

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

Tap = Callable[[str, Topic[Any], bytes], None]
"""Is told the process's name, the topic and the payload."""

_RESEND_S = 1.0


class Link:
    """It is both the bus and the clock of one life of a process. The faults' times are the true clock's."""

    def __init__(self, name: str, broker: Bus, clock: VirtualClock, faults: Sequence[Fault], seed: str) -> None:
        self.name = name
        self.is_alive = True
        self.on_sent: Tap = lambda name, topic, payload: None
        self.on_heard: Tap = lambda name, topic, payload: None
        self._broker = broker
        self._clock = clock
        self._faults = [fault for fault in faults if fault.victim in (name, BROKER, EVERYBODY)]
        self._dice = random.Random(seed)
        self._frozen: Columns = {}

    def skew_s(self) -> float:
        return sum(fault.size for fault in self._active() if fault.kind is FaultType.CLOCK)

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
            payload = self._spoil(topic, payload)
        self._carry(topic, partial(self._broker.publish, topic), FaultType.MUTE, payload)

    def _active(self) -> list[Fault]:
        now_s = self._clock.now_s()
        return [fault for fault in self._faults if fault.from_s <= now_s < fault.until_s]

    def _carry(self, topic: Topic[Any], deliver: Receiver, cut: FaultType, payload: bytes) -> None:
        if not self.is_alive:
            return
        delays_s = [0.0]
        for fault in self._active():
            if fault.kind in (cut, FaultType.PARTITION, FaultType.RESTART):
                # What must arrive is sent again, unless it went down with the broker or the process.
                if topic.reliable and fault.kind is not FaultType.RESTART:
                    wait_s = fault.until_s - self._clock.now_s() + _RESEND_S
                    self._clock.call_later(wait_s, self._carry, topic, deliver, cut, payload)
                return
            if fault.victim != BROKER or cut is FaultType.DEAF:  # The broker's faults strike once, on the way out.
                delays_s = self._impaired(delays_s, fault, is_reliable=topic.reliable)
        for delay_s in delays_s:
            self._clock.call_later(delay_s, deliver, payload)

    def _impaired(self, delays_s: list[float], fault: Fault, *, is_reliable: bool) -> list[float]:
        luck = self._dice.random()
        match fault.kind:
            case FaultType.DELAY:
                return [delay_s + fault.size for delay_s in delays_s]
            case FaultType.REORDER:
                return [delay_s + fault.size * luck for delay_s in delays_s]
            case FaultType.DUPLICATE:
                return delays_s + [delay_s + fault.size * luck for delay_s in delays_s[:1]]
            case FaultType.LOSS if luck < fault.size:
                return [delay_s + _RESEND_S for delay_s in delays_s if is_reliable]
        return delays_s

    def _spoil(self, topic: Topic[Readings], payload: bytes) -> bytes:
        faults = {fault.kind: fault for fault in self._active()}
        if FaultType.FREEZE not in faults:
            self._frozen = {}
        if not faults.keys() & {FaultType.FREEZE, FaultType.ABSURD}:
            return payload
        readings = topic.decode(payload)
        columns = readings.columns
        if FaultType.FREEZE in faults:
            columns = self._frozen = columns | self._frozen
        if absurd := faults.get(FaultType.ABSURD):
            columns = columns | {"power_kw": (columns["power_kw"] + np.float32(20)) * np.float32(absurd.size)}
        return topic.encode(replace(readings, columns=columns))
