"""The base of every emulated MQTT plug: a contact, a slow meter, one timer and a few ways to fail."""

import json
import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self, TypeAlias

from bspcore.part import Effects, Part, Publish, Route
from bspcore.times import HOUR_S
from bspcore.topics import raw
from hil.quirks import PlugQuirk

Messages: TypeAlias = Iterable[Publish[bytes]]
Handler: TypeAlias = Callable[[bytes, float], Messages]

MAINS_V = 230
_BOOT_S = 3.0


def message(topic: str, content: object, *, retained: bool = False) -> Publish[bytes]:
    """Return a message to publish. Text travels bare, and anything else as JSON."""
    text = content if isinstance(content, str) else json.dumps(content, separators=(",", ":"))
    return Publish(raw(topic, retained=retained), text.encode())


def json_object(payload: bytes) -> dict[str, Any]:
    """Return the object in a payload, or an empty one, since firmware shrugs off what it cannot read."""
    try:
        content = json.loads(payload)
    except ValueError:
        return {}
    return content if isinstance(content, dict) else {}


class EmulatedPlug(Part, ABC):
    """One relay with a load behind it. Tests may change any public attribute at any time.

    A subclass gives a handler for each topic that it hears, and implements the four methods at the end. A device
    with several relays has an emulator for each, and the first answers whatever concerns the whole device.
    """

    ticks_per_s = 5
    relays: Sequence[Self]
    """All the relays of its device."""

    def __init__(
        self: Self,
        topic: str,
        load_kw: float,
        meter_lag_s: float,
        handlers: dict[str, Handler],
        *,
        channel: int = 1,
        quirks: Iterable[PlugQuirk] = (),
    ) -> None:
        self.topic = topic
        self.channel = channel
        self.name = topic if channel == 1 else f"{topic}/{channel}"
        self.quirks = set(quirks)
        self.relays = [self]
        self.routes = [self._route(topic, handler) for topic, handler in handlers.items()]
        self.load_kw = load_kw
        """What the appliance draws while it has power."""
        self.meter_lag_s = meter_lag_s
        """How long the meter takes to show a change."""
        self.reply_delay_s = 0.0
        """How long a request waits before it is carried out and answered."""
        self.silent = False
        """Whether it is cut off from the network, without the broker having noticed. Its timer runs on."""
        self.stuck = False
        """Whether its contact is welded shut, which the firmware knows nothing about."""
        self.relay_on = True
        """The true state of the contact."""
        self._failed_to_open = False
        self._timer_ends_s = math.inf
        self._timer_turns_on = False
        self._requests: deque[tuple[float, Handler, bytes]] = deque()
        """The delayed requests, each with the time at which it is due."""
        self._metered_kw = self._drawn_kw = load_kw
        self._unmetered_steps: deque[tuple[float, float]] = deque()
        """The changes that the meter has yet to show, each as its time and the new power."""
        self._energy_kwh = 0.0
        self._ticked_at_s: float | None = None
        self._button_presses = 0
        self._must_reboot = self._is_announced = False
        self._boots_until_s = -math.inf

    @property
    def power_kw(self) -> float:
        """The true draw, whatever the plug reports."""
        return self.load_kw if self.relay_on else 0.0

    def press_button(self) -> None:
        self._button_presses += 1

    def reboot(self) -> None:
        self._must_reboot = True

    def tick(self, now_s: float) -> Effects:
        said: list[Publish[bytes]] = []
        if self._must_reboot:
            self._must_reboot = self._is_announced = False
            self._boots_until_s = now_s + _BOOT_S
            self._timer_ends_s = math.inf
            self._requests.clear()
            said += self._last_will()
        self._meter(now_s)
        if now_s >= self._boots_until_s:
            if not (self._is_announced or self.silent):
                self._is_announced = True
                said += self._announce(now_s)
            if now_s >= self._timer_ends_s:
                self._timer_ends_s = math.inf
                said += self._switch_unasked(self._timer_turns_on, "timer", now_s)
            while self._button_presses:
                self._button_presses -= 1
                said += self._switch_unasked(not self._believes_on, "button", now_s)
            while self._requests and self._requests[0][0] <= now_s:
                _, handler, payload = self._requests.popleft()
                said += handler(payload, now_s)
            said += self._telemetry(now_s)
        return () if self.silent else said

    def stop(self, now_s: float) -> Effects:
        return () if self.silent else self._last_will()

    @property
    def _is_first(self) -> bool:
        return self.relays[0] is self

    @property
    def _has_several(self) -> bool:
        return len(self.relays) > 1 or self.channel > 1

    def _has(self, quirk: PlugQuirk) -> bool:
        return any(quirk in relay.quirks for relay in self.relays)

    @property
    def _believes_on(self) -> bool:
        """The state of the relay as the firmware has it."""
        return self.relay_on and not self._failed_to_open

    def _switch(self, on: bool) -> None:
        self._failed_to_open = self.stuck and self.relay_on and not on
        self.relay_on = on or self._failed_to_open

    def _flip_back_after(self, duration_s: float, now_s: float) -> None:
        """Set the timer to undo the present state."""
        self._timer_ends_s = now_s + duration_s
        self._timer_turns_on = not self._believes_on

    def _route(self, topic: str, handler: Handler) -> Route[bytes]:
        def hear(payload: bytes, now_s: float) -> Messages:
            if self.silent or now_s < self._boots_until_s:
                return ()
            if self.reply_delay_s or self._requests:  # There is one connection, so no request overtakes another.
                self._requests.append((now_s + self.reply_delay_s, handler, payload))
                return ()
            return handler(payload, now_s)

        return Route(raw(topic), hear)

    def _meter(self, now_s: float) -> None:
        """Count the energy, and let the meter follow the true draw `meter_lag_s` late."""
        if self._ticked_at_s is not None:
            self._energy_kwh += self._metered_kw * max(now_s - self._ticked_at_s, 0.0) / HOUR_S
        self._ticked_at_s = now_s
        if (power_kw := self.power_kw) != self._drawn_kw:
            self._drawn_kw = power_kw
            self._unmetered_steps.append((now_s, power_kw))
        while self._unmetered_steps and self._unmetered_steps[0][0] + self.meter_lag_s <= now_s:
            _, self._metered_kw = self._unmetered_steps.popleft()

    @abstractmethod
    def _announce(self, now_s: float) -> Messages:
        """Return what the plug publishes when it has connected."""

    @abstractmethod
    def _last_will(self) -> Messages:
        """Return what is published for the plug when it goes offline."""

    @abstractmethod
    def _switch_unasked(self, on: bool, cause: str, now_s: float) -> Messages:
        """Switch because of the timer or the button, and tell whoever listens."""

    @abstractmethod
    def _telemetry(self, now_s: float) -> Messages:
        """Return what the plug reports unasked. It runs at each tick, so it must be cheap when there is no news."""
