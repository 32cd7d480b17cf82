"""Plugs behind Zigbee2MQTT. They have no timer that ends in on."""

import json

from bspcore.part import Effects, Publish, Route
from bspcore.topics import raw
from hil.devices import Plug
from hil.drivers.base import Driver, read_object


class Zigbee(Driver):
    """The bridge reports a switch before the plug has made it, and repeats old power. Only the meter is proof."""

    poll_every_s = 6.0

    def __init__(self, plug: Plug) -> None:
        super().__init__()
        root = f"{plug.base_topic}/{plug.topic}"
        self._set, self._get = raw(f"{root}/set"), raw(f"{root}/get")
        self._suffix = f"_l{plug.channel}" if "channel" in plug.model_fields_set else ""
        self.routes = (
            Route(raw(root), self._take_state),
            Route(raw(f"{root}/availability", retained=True), self._take_presence),
            Route(raw(f"{plug.base_topic}/bridge/state", retained=True), self._take_presence),
        )

    def device_topics(self) -> tuple[list[str], list[str]]:
        return [self._set.name, self._get.name], [route.topic.name for route in self.routes]

    def shed(self, for_s: float, now_s: float) -> Effects:
        return [Publish(self._set, self._state("OFF"))]

    def restore(self, now_s: float) -> Effects:
        return [Publish(self._set, self._state("ON"))]

    def poll(self, now_s: float) -> Effects:
        return [Publish(self._get, self._state(""))]

    def _state(self, value: str) -> bytes:
        return json.dumps({f"state{self._suffix}": value}).encode()

    def _take_state(self, payload: bytes, now_s: float) -> Effects:
        message = read_object(payload)
        if (state := message.get(f"state{self._suffix}")) in ("ON", "OFF"):
            self._note_relay(state == "ON", now_s)
        if (power_w := message.get(f"power{self._suffix}", message.get("power"))) is not None:
            self._note_power(power_w, now_s)
        return ()

    def _take_presence(self, payload: bytes, now_s: float) -> Effects:
        """JSON in version 2, a bare word in version 1."""
        return self._note_presence(b"offline" not in payload)
