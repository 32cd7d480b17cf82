"""Shelly Gen2 and later over MQTT RPC. toggle_after is the lease."""

import json
import zlib
from typing import Any

from bspcore.part import Effects, Publish, Route
from bspcore.topics import raw
from hil.devices import Plug
from hil.drivers.base import Driver, inner, read_object

_CALLS_REMEMBERED = 16


class Shelly(Driver):
    restores_itself = True

    def __init__(self, plug: Plug) -> None:
        super().__init__()
        self._switch = plug.channel - 1
        self._requests = raw(f"{plug.topic}/rpc")
        self._source = f"flexbsp-{zlib.crc32(repr(plug.address).encode()):08x}"
        self._last_id = 0
        self._switchings: dict[int, tuple[bool, bool]] = {}
        """By request: what was asked, and whether it only renewed a shed."""
        self.routes = (
            Route(raw(f"{self._source}/rpc"), self._take_reply),
            Route(raw(f"{plug.topic}/events/rpc"), self._take_event),
            Route(raw(f"{plug.topic}/online", retained=True), lambda text, _: self._note_presence(text != b"false")),
        )

    def device_topics(self) -> tuple[list[str], list[str]]:
        return [self._requests.name], [route.topic.name for route in self.routes]

    def shed(self, for_s: float, now_s: float) -> Effects:
        return [self._set(False, toggle_after=max(round(for_s, 1), 1))]

    def restore(self, now_s: float) -> Effects:
        return [self._set(True)]

    def poll(self, now_s: float) -> Effects:
        return [self._call("Switch.GetStatus")]

    def cancel_timer(self) -> Effects:
        # The timer toggles, so left running it could switch a person's load off. Only a plain Set cancels it.
        return [] if self.on is None else [self._set(self.on)]

    def _set(self, on: bool, **more: float) -> Publish[bytes]:
        request = self._call("Switch.Set", on=on, **more)
        self._switchings[self._last_id] = (on, bool(more) and self.on is False)
        if len(self._switchings) > _CALLS_REMEMBERED:
            del self._switchings[next(iter(self._switchings))]
        return request

    def _call(self, method: str, **parameters: float) -> Publish[bytes]:
        self._last_id += 1
        request = {
            "id": self._last_id,
            "src": self._source,
            "method": method,
            "params": {"id": self._switch} | parameters,
        }
        return Publish(self._requests, json.dumps(request).encode())

    def _take_reply(self, payload: bytes, now_s: float) -> Effects:
        reply = read_object(payload)
        result, request_id = inner(reply, "result"), reply.get("id")
        self.heard_s = now_s
        if "was_on" in result and isinstance(request_id, int) and request_id in self._switchings:
            on, was_renewal = self._switchings.pop(request_id)
            # Its status can come half a minute late, so this may be the only sign that the button was pressed.
            self.found_on |= was_renewal and result["was_on"] is True
            self._note_relay(on, now_s)
        self._merge(result, now_s)
        return ()

    def _take_event(self, payload: bytes, now_s: float) -> Effects:
        self._merge(read_object(payload, "params", f"switch:{self._switch}"), now_s)
        return ()

    def _merge(self, status: dict[str, Any], now_s: float) -> None:
        if isinstance(status.get("output"), bool):
            self._note_relay(status["output"], now_s)
        if status.get("apower") is not None:
            self._note_power(status["apower"], now_s)
