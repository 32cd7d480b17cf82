"""Tasmota over MQTT. TimedPower is the lease."""

import logging

from bspcore.part import Effects, Publish, Route
from bspcore.topics import Topic, raw
from hil.devices import Plug
from hil.drivers.base import Driver, inner, read_object

log = logging.getLogger(__name__)

_POLLS_PER_RELAY_QUERY = 5


class Tasmota(Driver):
    restores_itself = True

    def __init__(self, plug: Plug) -> None:
        super().__init__()
        self._plug = plug
        self._polls = 0
        self._timed_s: float | None = None
        indexed = f"POWER{plug.channel}"
        self._relay_keys = (indexed, "POWER") if plug.channel == 1 else (indexed,)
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
        self._timed_s = now_s
        # Never 0 ms, which would mean on now and off a moment later.
        return [self._command("TimedPower", f"{max(round(1000 * for_s), 1000)},OFF")]

    def restore(self, now_s: float) -> Effects:
        # In this order, a crash in between leaves a timer that can only switch on again.
        return [self._command("Power", "ON"), *self.cancel_timer()]

    def cancel_timer(self) -> Effects:
        return [self._command("TimedPower", "")] if self.restores_itself else []

    def poll(self, now_s: float) -> Effects:
        if self.on is None or self._polls % _POLLS_PER_RELAY_QUERY == 0:
            yield self._command("Power", "")
        self._polls += 1
        yield Publish(self._topic("cmnd", "Status"), b"10")

    def device_topics(self) -> tuple[list[str], list[str]]:
        return [self._topic("cmnd", "#").name], [self._topic(prefix, "#").name for prefix in ("stat", "tele")]

    def _topic(self, prefix: str, leaf: str, *, retained: bool = False) -> Topic[bytes]:
        root = self._plug.full_topic.replace("%prefix%", prefix).replace("%topic%", self._plug.topic or "")
        return raw(f"{root}/{leaf}", retained=retained)

    def _command(self, name: str, payload: str) -> Publish[bytes]:
        return Publish(self._topic("cmnd", f"{name}{self._plug.channel}"), payload.encode())

    def _take_result(self, payload: bytes, now_s: float) -> Effects:
        result = read_object(payload)
        for key in self._relay_keys:
            if result.get(key) in ("ON", "OFF"):
                self._note_relay(result[key] == "ON", now_s)
        if result.get("Command") == "Unknown" and self._timed_s is not None and now_s - self._timed_s < 5:
            log.warning("%s has no TimedPower, so it cannot restore itself. Update it to Tasmota 13.4", self._plug.name)
            self.restores_itself, self._timed_s = False, None
        return ()

    def _take_state(self, payload: bytes, now_s: float) -> Effects:
        """A bare word, or with SetOption4 the whole result."""
        if payload.startswith(b"{"):
            return self._take_result(payload, now_s)
        if payload in (b"ON", b"OFF"):
            self._note_relay(payload == b"ON", now_s)
        return ()

    def _take_energy(self, payload: bytes, now_s: float) -> Effects:
        message = read_object(payload)
        self.heard_s = now_s
        power_w = inner(message.get("StatusSNS", message), "ENERGY").get("Power")
        if isinstance(power_w, list) and len(power_w) >= self._plug.channel:
            power_w = power_w[self._plug.channel - 1]
        if power_w is not None:
            self._note_power(power_w, now_s)
        return ()
