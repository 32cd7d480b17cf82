"""The driver of plugs with Tasmota firmware, over MQTT."""

import logging

from bspcore.part import Effects, Publish, Route
from bspcore.topics import Topic, raw
from hil.drivers.base import DeviceTopics, MqttDriver, object_at, read_object

log = logging.getLogger(__name__)

_POLLS_PER_RELAY_QUERY = 5
_SHORTEST_TIMER_MS = 1000
"""A timer is never 0 ms, which would mean on now and off a moment later."""
_REFUSAL_WINDOW_S = 5
"""Tasmota does not say which command it does not know. A refusal this soon after a TimedPower is put down to that."""
_SENSOR_STATUS = b"10"
"""The section of `Status` that holds the meter's readings."""


class TasmotaDriver(MqttDriver):
    """Sheds with `TimedPower`, so that the plug's own timer ends a shed that is not renewed.

    If the firmware is too old to know that command, the driver falls back to a plain `Power OFF`.
    """

    restores_itself = True

    def __init__(self, name: str, topic: str, full_topic: str, channel: int) -> None:
        super().__init__()
        self._name = name
        self._device_topic = topic
        self._full_topic = full_topic
        self._channel = channel
        self._polls = 0
        self._timed_power_sent_s: float | None = None
        # A plug with one relay may leave the number out.
        numbered_key = f"POWER{channel}"
        self._relay_keys = (numbered_key, "POWER") if channel == 1 else (numbered_key,)
        self.routes = (
            Route(self._topic("stat", "RESULT"), self._take_result),
            *(Route(self._topic("stat", key), self._take_state) for key in self._relay_keys),
            Route(self._topic("stat", "STATUS10"), self._take_energy),
            Route(self._topic("tele", "SENSOR"), self._take_energy),
            Route(self._topic("tele", "LWT", retained=True), lambda text, _: self._note_presence(text != b"Offline")),
        )

    def shed(self, for_s: float, now_s: float) -> Effects:
        if not self.restores_itself:
            return [self._command("Power", "OFF")]
        self._timed_power_sent_s = now_s
        timer_ms = max(round(1000 * for_s), _SHORTEST_TIMER_MS)
        return [self._command("TimedPower", f"{timer_ms},OFF")]

    def restore(self, now_s: float) -> Effects:
        # In this order, a crash in between leaves a timer that can only switch on again.
        return [self._command("Power", "ON"), *self.cancel_timer()]

    def cancel_timer(self) -> Effects:
        return [self._command("TimedPower", "")] if self.restores_itself else []

    def poll(self, now_s: float) -> Effects:
        if self.on is None or self._polls % _POLLS_PER_RELAY_QUERY == 0:
            yield self._command("Power", "")  # With no payload, it only asks.
        self._polls += 1
        yield Publish(self._topic("cmnd", "Status"), _SENSOR_STATUS)

    def device_topics(self) -> DeviceTopics:
        return DeviceTopics(
            commands=[self._topic("cmnd", "#").name],
            reports=[self._topic("stat", "#").name, self._topic("tele", "#").name],
        )

    def _topic(self, prefix: str, leaf: str, *, retained: bool = False) -> Topic[bytes]:
        root = self._full_topic.replace("%prefix%", prefix).replace("%topic%", self._device_topic)
        return raw(f"{root}/{leaf}", retained=retained)

    def _command(self, name: str, payload: str) -> Publish[bytes]:
        return Publish(self._topic("cmnd", f"{name}{self._channel}"), payload.encode())

    def _take_result(self, payload: bytes, now_s: float) -> Effects:
        result = read_object(payload)
        for key in self._relay_keys:
            if result.get(key) in ("ON", "OFF"):
                self._note_relay(result[key] == "ON", now_s)
        sent_s = self._timed_power_sent_s
        if result.get("Command") == "Unknown" and sent_s is not None and now_s - sent_s < _REFUSAL_WINDOW_S:
            log.warning("%s has no TimedPower, so it cannot restore itself. Update it to Tasmota 13.4", self._name)
            self.restores_itself = False
            self._timed_power_sent_s = None
        return ()

    def _take_state(self, payload: bytes, now_s: float) -> Effects:
        """Read the relay's state, which comes as a bare word or, with SetOption4, as the whole result."""
        if payload.startswith(b"{"):
            return self._take_result(payload, now_s)
        if payload in (b"ON", b"OFF"):
            self._note_relay(payload == b"ON", now_s)
        return ()

    def _take_energy(self, payload: bytes, now_s: float) -> Effects:
        message = read_object(payload)
        self.heard_s = now_s
        sensors = message.get("StatusSNS", message)  # Only the answer to a poll has this wrapper.
        power_w = object_at(sensors, "ENERGY").get("Power")
        if isinstance(power_w, list) and len(power_w) >= self._channel:
            power_w = power_w[self._channel - 1]
        if power_w is not None:
            self._note_power(power_w, now_s)
        return ()
