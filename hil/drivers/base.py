"""What every driver offers."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from bspcore.errors import MalformedMessageError
from bspcore.part import Effects, Route

_ABSURD_W = 1e6


class Driver(ABC):
    """Yields messages for its device, and keeps what the device last said. Every call is safe to repeat."""

    restores_itself = False
    has_meter = True
    poll_every_s = 2.0
    routes: Sequence[Route[Any]] = ()

    def __init__(self) -> None:
        self.on: bool | None = None
        self.power_kw = 0.0
        self.online = True
        self.heard_s = self.on_at_s = self.power_at_s = -math.inf
        self.found_on = False
        """It has been on, however briefly, since this was last cleared."""

    @abstractmethod
    def shed(self, for_s: float, now_s: float) -> Effects:
        """Switch off, and if the device can, have it switch back on by itself after this long."""

    @abstractmethod
    def restore(self, now_s: float) -> Effects:
        """Switch on, and cancel the timer."""

    @abstractmethod
    def poll(self, now_s: float) -> Effects: ...

    def device_topics(self) -> tuple[list[str], list[str]]:
        """Return the topic filters that the device hears, and those that it speaks on."""
        return [], []

    def cancel_timer(self) -> Effects:
        """Leave the relay as it is."""
        return ()

    def _note_relay(self, on: bool, now_s: float) -> None:
        self.on, self.on_at_s, self.heard_s, self.online = on, now_s, now_s, True
        self.found_on |= on

    def _note_power(self, power_w: object, now_s: float) -> None:
        if isinstance(power_w, bool) or not isinstance(power_w, int | float) or not abs(power_w) < _ABSURD_W:
            raise MalformedMessageError(f"{power_w!r:.40} is no power")
        self.power_kw, self.power_at_s, self.heard_s, self.online = max(power_w, 0) / 1000, now_s, now_s, True

    def _note_presence(self, online: bool) -> Effects:
        self.online = online
        return ()


def read_object(payload: bytes, *path: str) -> dict[str, Any]:
    """Return the JSON object found along these keys, or an empty one if a key is not there."""
    try:
        found = json.loads(payload)
    except (ValueError, RecursionError) as error:
        raise MalformedMessageError(str(error)) from error
    return inner(found, *path)


def inner(found: object, *path: str) -> dict[str, Any]:
    if not isinstance(found, dict):
        raise MalformedMessageError("a JSON object was expected")
    return inner(found.get(path[0], {}), *path[1:]) if path else found
