"""The driver of Shelly devices of the second generation and later, which take JSON-RPC over MQTT."""

import json
from typing import Any

from bspcore.part import Effects, Publish, Route
from bspcore.topics import raw
from hil.drivers.base import DeviceTopics, MqttDriver, object_at, read_object
from hil.quirks import PlugQuirk

_CALLS_REMEMBERED = 16
_NO_SUCH_COMPONENT = -105
_SHORTEST_TIMER_S = 1


class ShellyDriver(MqttDriver):
    """Sheds with `Switch.Set` and its `toggle_after`, so that the device's own timer ends a shed that is not renewed.

    `caller` is the name that it gives in each request. The device replies on CALLER/rpc.
    """

    restores_itself = True

    def __init__(self, topic: str, channel: int, caller: str) -> None:
        super().__init__()
        self._switch_id = channel - 1
        self._requests = raw(f"{topic}/rpc")
        self._caller = caller
        self._last_id = 0
        self._unanswered_sets: dict[int, tuple[bool, bool]] = {}
        """By the request's id: whether it switched on, and whether it only renewed a shed."""
        self.routes = (
            Route(raw(f"{caller}/rpc"), self._take_reply),
            Route(raw(f"{topic}/events/rpc"), self._take_event),
            Route(raw(f"{topic}/online", retained=True), lambda text, _: self._note_presence(text != b"false")),
        )

    def device_topics(self) -> DeviceTopics:
        return DeviceTopics(commands=[self._requests.name], reports=[route.topic.name for route in self.routes])

    def shed(self, for_s: float, now_s: float) -> Effects:
        return [self._set(on=False, toggle_after=max(round(for_s, 1), _SHORTEST_TIMER_S))]

    def restore(self, now_s: float) -> Effects:
        return [self._set(on=True)]

    def poll(self, now_s: float) -> Effects:
        return [self._call("Switch.GetStatus")]

    def cancel_timer(self) -> Effects:
        # The timer toggles, so left running it could switch a person's load off. Only a plain Set cancels it.
        return [] if self.on is None else [self._set(on=self.on)]

    def _set(self, *, on: bool, **timer: float) -> Publish[bytes]:
        request = self._call("Switch.Set", on=on, **timer)
        is_renewal = bool(timer) and self.on is False
        self._unanswered_sets[self._last_id] = (on, is_renewal)
        if len(self._unanswered_sets) > _CALLS_REMEMBERED:
            oldest_id = next(iter(self._unanswered_sets))
            del self._unanswered_sets[oldest_id]
        return request

    def _call(self, method: str, **parameters: float) -> Publish[bytes]:
        self._last_id += 1
        request = {
            "id": self._last_id,
            "src": self._caller,
            "method": method,
            "params": {"id": self._switch_id} | parameters,
        }
        return Publish(self._requests, json.dumps(request).encode())

    def _take_reply(self, payload: bytes, now_s: float) -> Effects:
        reply = read_object(payload)
        result = object_at(reply, "result")
        request_id = reply.get("id")
        self.heard_s = now_s
        if "was_on" in result and isinstance(request_id, int) and request_id in self._unanswered_sets:
            on, was_renewal = self._unanswered_sets.pop(request_id)
            # Its status can come half a minute late, so this may be the only sign that the button was pressed.
            if was_renewal and result["was_on"] is True:
                self.found_on = True
            self._note_relay(on, now_s)
        self._note_status(result, now_s)
        if "output" in result and result.get("apower") is None:
            self._note_no_power()
        if object_at(reply, "error").get("code") == _NO_SUCH_COMPONENT:
            self.quirks.add(PlugQuirk.NO_SUCH_RELAY)
            self._note_fault(f"has no switch {self._switch_id + 1}. Check `channel`, and the device's profile", now_s)
        return ()

    def _take_event(self, payload: bytes, now_s: float) -> Effects:
        self._note_status(read_object(payload, "params", f"switch:{self._switch_id}"), now_s)
        return ()

    def _note_status(self, status: dict[str, Any], now_s: float) -> None:
        """Record whichever fields a status has, since a notification holds only those that changed."""
        if isinstance(status.get("output"), bool):
            self._note_relay(status["output"], now_s)
        if status.get("apower") is not None:
            self._note_power([status["apower"]], now_s)
