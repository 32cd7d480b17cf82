"""The driver of Zigbee plugs behind a Zigbee2MQTT bridge."""

import json

from bspcore.part import Effects, Publish, Route
from bspcore.topics import raw
from hil.drivers.base import DeviceTopics, MqttDriver, read_object


class ZigbeeDriver(MqttDriver):
    """Sheds with a plain OFF, since these plugs have no timer that ends in on.

    The bridge reports a switch before the plug has made it, and repeats the old power with it. So only a change in the
    meter proves a shed. `channel` is None for a plug with one relay.
    """

    poll_every_s = 6.0

    def __init__(self, base_topic: str, topic: str, channel: int | None) -> None:
        super().__init__()
        root = f"{base_topic}/{topic}"
        self._base_topic = base_topic
        self._set = raw(f"{root}/set")
        self._get = raw(f"{root}/get")
        self._suffix = "" if channel is None else f"_l{channel}"
        self.routes = (
            Route(raw(root), self._take_state),
            Route(raw(f"{root}/availability", retained=True), self._take_presence),
            Route(raw(f"{base_topic}/bridge/state", retained=True), self._take_presence),
        )

    def device_topics(self) -> DeviceTopics:
        return DeviceTopics(
            commands=[self._set.name, self._get.name],
            reports=[route.topic.name for route in self.routes],
            own=[f"{self._base_topic}/#"],  # The bridge also serves devices that are not in the portfolio.
        )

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
        """Read the availability, which is JSON in version 2 of Zigbee2MQTT and a bare word in version 1."""
        return self._note_presence(b"offline" not in payload)
