"""The interface of every driver, and helpers for reading devices' JSON."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bspcore.errors import MalformedMessageError
from bspcore.part import Effects, Route
from hil.quirks import PlugQuirk

_ABSURD_W = 1e6


class Driver(ABC):
    """Yields the messages for one device, and keeps what the device last said. Every call is safe to repeat."""

    restores_itself = False
    """Whether the device has a timer that switches it back on if a shed is not renewed."""
    has_meter = True
    """False if no such device has a meter, or if this one's status lacks a power and it has never given one."""
    may_ignore_polls = False
    """Whether some such devices cannot be asked for their state, and only report by themselves."""
    poll_every_s = 2.0
    routes: Sequence[Route[Any]] = ()
    """The topics on which it listens to the device, each with its handler."""

    def __init__(self) -> None:
        self.on: bool | None = None
        """The relay's state as last reported, at `on_at_s`. It is None until the first report."""
        self.on_at_s = -math.inf
        self.power_kw = 0.0
        """The meter's last reading, which came at `power_at_s`."""
        self.power_at_s = -math.inf
        self.meters_whole_device = False
        """Whether that reading is the sum of all the device's relays."""
        self.relays: dict[str, bool] = {}
        """Whether each of the device's relays is on, by its name, as far as the device has listed them."""
        self.heard_s = -math.inf
        """When the device last answered or reported."""
        self.online = True
        """False from an announcement that the device is offline until its next report or announcement."""
        self.found_on = False
        """Whether the relay has been on, however briefly, since the supervisor last cleared this."""
        self.is_watched = False
        """Whether something else, such as a bridge, has said that it is online, and so would say if it were not."""
        self.fault = ""
        """Why the relay's state cannot be read although the device answers, until it next can."""
        self.quirks: set[PlugQuirk] = set()

    @abstractmethod
    def shed(self, for_s: float, now_s: float) -> Effects:
        """Switch off, and if the device can, have it switch back on by itself after this long."""

    @abstractmethod
    def restore(self, now_s: float) -> Effects:
        """Switch on, and cancel the timer."""

    @abstractmethod
    def poll(self, now_s: float) -> Effects:
        """Ask the device for its state and its power."""

    def cancel_timer(self) -> Effects:
        """Cancel the device's timer, and leave the relay as it is."""
        return ()

    def _note_relay(self, on: bool, now_s: float) -> None:
        self.on = on
        self.fault = ""
        self.found_on |= on
        self.on_at_s = self.heard_s = now_s
        self.online = True

    def _note_fault(self, fault: str, now_s: float) -> None:
        self.fault = fault
        self.heard_s = now_s
        self.online = True

    def _note_power(self, phases_w: Sequence[object], now_s: float) -> None:
        """Take the power as the device gives it: one figure, or one for each phase."""
        self.power_kw = max(sum(map(_watts, phases_w)), 0) / 1000
        self.power_at_s = self.heard_s = now_s
        self.online = self.has_meter = True
        self.quirks.discard(PlugQuirk.NO_METER)
        if len(phases_w) > 1:
            self.quirks.add(PlugQuirk.THREE_PHASES)

    def _note_no_power(self) -> None:
        """Take a full status that has no power in it."""
        if self.power_at_s == -math.inf:
            self.has_meter = False
            self.quirks.add(PlugQuirk.NO_METER)

    def _note_presence(self, online: bool) -> Effects:
        self.online = online
        return ()


def _watts(power_w: object) -> float:
    # The comparison is written so that it refuses NaN too.
    if isinstance(power_w, bool) or not isinstance(power_w, int | float) or not abs(power_w) < _ABSURD_W:
        raise MalformedMessageError(f"{power_w!r:.40} is no power")
    return power_w


@dataclass(frozen=True)
class DeviceTopics:
    """The topic filters that a device needs on the broker, from which its access rules are made."""

    commands: Sequence[str]
    """The agent writes these, and the device reads them."""
    reports: Sequence[str]
    """The device writes these, and the agent reads them."""
    own: Sequence[str] = ()
    """The device both reads and writes these, for purposes of its own."""


class MqttDriver(Driver):
    """A driver that reaches its device through the broker."""

    @abstractmethod
    def device_topics(self) -> DeviceTopics: ...


def read_object(payload: bytes, *path: str) -> dict[str, Any]:
    """Parse a payload as JSON, and return `object_at` that path in it."""
    try:
        document = json.loads(payload)
    except (ValueError, RecursionError) as error:
        raise MalformedMessageError(str(error)) from error
    return object_at(document, *path)


def object_at(document: object, *path: str) -> dict[str, Any]:
    """Return the JSON object found along these keys, or an empty one if a key is not there."""
    if not isinstance(document, dict):
        raise MalformedMessageError("a JSON object was expected")
    if not path:
        return document
    return object_at(document.get(path[0], {}), *path[1:])
