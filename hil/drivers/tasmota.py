"""The driver of plugs with Tasmota firmware, over MQTT."""

import logging
import re
from typing import Any

from bspcore.part import Effects, Publish, Route
from bspcore.topics import Topic, raw
from hil.drivers.base import DeviceTopics, MqttDriver, object_at, read_object
from hil.quirks import PlugQuirk

log = logging.getLogger(__name__)

_POLLS_PER_RELAY_QUERY = 5
_SHORTEST_TIMER_MS = 1000
"""A timer is never 0 ms, which would mean on now and off a moment later."""
_REFUSAL_WINDOW_S = 5
"""Tasmota does not say which command it does not know. A refusal this soon after a TimedPower is put down to that."""
_SENSOR_STATUS = b"10"
"""The section of `Status` that holds the meter's readings."""
_STATE_STATUS = b"11"
"""The section that lists every relay."""
_RELAY_KEY = re.compile(r"POWER\d{0,2}")
_PHASES = 3
_USUAL_WORDS = {
    **dict.fromkeys(["off", "0", "false", "aus", "uit"], False),
    **dict.fromkeys(["on", "1", "true", "an", "ein", "aan"], True),
}


class TasmotaDriver(MqttDriver):
    """Sheds with `TimedPower`, so that the plug's own timer ends a shed that is not renewed.

    If the firmware is too old to know that command, the driver falls back to a plain `Power OFF`. If the
    plug reports its state in words that are not known, the driver asks for its `StateText`.
    """

    restores_itself = True

    def __init__(self, name: str, topic: str, full_topic: str, channel: int) -> None:
        super().__init__()
        self._name = name
        self._device_topic = topic
        self._full_topic = full_topic
        self._channel = channel
        self._polls = 0
        self._states_by_word = dict(_USUAL_WORDS)
        self._timed_power_sent_s: float | None = None
        # A plug with one relay may leave the number out.
        numbered_key = f"POWER{channel}"
        self._relay_keys = (numbered_key, "POWER") if channel == 1 else (numbered_key,)
        self.routes = (
            Route(self._topic("stat", "RESULT"), self._take_result),
            *(Route(self._topic("stat", key), self._take_state) for key in self._relay_keys),
            *(Route(self._topic("stat", key), self._take_reply_by_command) for key in ("COMMAND", "STATETEXT")),
            Route(self._topic("stat", "STATUS11"), self._take_relays),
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
            if "POWER" not in self.relays:  # Only a plug with one relay leaves the number out.
                yield Publish(self._topic("cmnd", "Status"), _STATE_STATUS)
            if self.fault:
                yield from (Publish(self._topic("cmnd", f"StateText{number}"), b"") for number in (1, 2))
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
        for on, key in ((False, "StateText1"), (True, "StateText2")):
            if key in result:
                self._states_by_word[str(result[key]).lower()] = on
        self._note_relays(result)
        for key in self._relay_keys:
            if key in result:
                self._note_word(str(result[key]), now_s)
        sent_s = self._timed_power_sent_s
        if result.get("Command") == "Unknown" and sent_s is not None and now_s - sent_s < _REFUSAL_WINDOW_S:
            log.warning("%s has no TimedPower, so it cannot restore itself. Update it to Tasmota 13.4", self._name)
            self.restores_itself = False
            self.quirks.add(PlugQuirk.NO_TIMER)
            self._timed_power_sent_s = None
        return ()

    def _take_reply_by_command(self, payload: bytes, now_s: float) -> Effects:
        """Read a result that comes on a topic of its own, as it does with SetOption4."""
        self.quirks.add(PlugQuirk.REPLIES_BY_COMMAND)
        return self._take_result(payload, now_s)

    def _take_state(self, payload: bytes, now_s: float) -> Effects:
        """Read the relay's state, which comes as a bare word or, with SetOption4, as the whole result."""
        if payload.startswith(b"{"):
            return self._take_reply_by_command(payload, now_s)
        self._note_word(payload.decode(errors="replace"), now_s)
        return ()

    def _take_relays(self, payload: bytes, now_s: float) -> Effects:
        self._note_relays(read_object(payload, "StatusSTS"))
        if self.relays and self.on is None and not self.relays.keys() & set(self._relay_keys):
            self.quirks.add(PlugQuirk.NO_SUCH_RELAY)
            self._note_fault(f"has no relay {self._channel}. Check `channel`", now_s)
        return ()

    def _note_relays(self, states: dict[str, Any]) -> None:
        for key in filter(_RELAY_KEY.fullmatch, states):
            self.relays[key] = self._states_by_word.get(str(states[key]).lower(), False)
        if len(self.relays) > 1:
            self.relays.pop("POWER", None)

    def _note_word(self, word: str, now_s: float) -> None:
        if word not in ("ON", "OFF"):
            self.quirks.add(PlugQuirk.OWN_STATE_WORDS)
        if (on := self._states_by_word.get(word.lower())) is None:
            self._note_fault(f"gives its state as {word!r:.40}. Set its StateText1 to OFF and StateText2 to ON", now_s)
        else:
            self._note_relay(on, now_s)

    def _take_energy(self, payload: bytes, now_s: float) -> Effects:
        message = read_object(payload)
        self.heard_s = now_s
        sensors = message.get("StatusSNS", message)  # Only the answer to a poll has this wrapper.
        power_w = object_at(sensors, "ENERGY").get("Power")
        if power_w is None or power_w == []:
            if "StatusSNS" in message:
                self._note_no_power()
            return ()
        figures_w = power_w if isinstance(power_w, list) else [power_w]
        # A list has a figure for each relay, or else one for each phase.
        are_phases = len(figures_w) == _PHASES and len(self.relays) not in (0, _PHASES)
        self.meters_whole_device = are_phases or len(figures_w) == 1
        if self.meters_whole_device:
            self._note_power(figures_w, now_s)
        elif len(figures_w) >= self._channel:
            self._note_power([figures_w[self._channel - 1]], now_s)
        else:
            self._note_no_power()
        return ()
