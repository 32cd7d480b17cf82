"""The driver of Zigbee plugs behind a Zigbee2MQTT bridge."""

import json
import math
import re

from bspcore.part import Effects, Publish, Route
from bspcore.times import is_recent
from bspcore.topics import raw
from hil.drivers.base import DeviceTopics, MqttDriver, read_object
from hil.quirks import PlugQuirk

_STATE_KEY = re.compile(r"state(_\w{1,40})?")
_POLLS_PER_POWER_QUERY = 5
_EAGER_AFTER_SWITCH_S = 30.0


class ZigbeeDriver(MqttDriver):
    """Sheds with a plain OFF, since these plugs have no timer that ends in on.

    The bridge reports a switch before the plug has made it, and repeats the old power with it. So only a change in the
    meter proves a shed. `outlets` are the names that the relay may have, with an empty one for a plug's only relay. The
    first that the plug uses is taken.
    """

    poll_every_s = 6.0
    may_ignore_polls = True

    def __init__(self, base_topic: str, topic: str, outlets: tuple[str, ...]) -> None:
        super().__init__()
        root = f"{base_topic}/{topic}"
        self._base_topic = base_topic
        self._set = raw(f"{root}/set")
        self._get = raw(f"{root}/get")
        self._suffixes = [f"_{outlet}" if outlet else "" for outlet in outlets]
        self._has_own_power = False
        self._polls = 0
        self._polled_s = self._switched_s = -math.inf
        self.routes = (
            Route(raw(root), self._take_state),
            Route(raw(f"{root}/availability", retained=True), self._take_availability),
            Route(raw(f"{base_topic}/bridge/state", retained=True), self._take_presence),
        )

    def device_topics(self) -> DeviceTopics:
        return DeviceTopics(
            commands=[self._set.name, self._get.name],
            reports=[route.topic.name for route in self.routes],
            own=[f"{self._base_topic}/#"],  # The bridge also serves devices that are not in the portfolio.
        )

    def shed(self, for_s: float, now_s: float) -> Effects:
        return self._switch("OFF", now_s)

    def restore(self, now_s: float) -> Effects:
        return self._switch("ON", now_s)

    def poll(self, now_s: float) -> Effects:
        keys = [f"state{suffix}" for suffix in self._suffixes]
        # Half of all models cannot be asked for their power, and the bridge logs each attempt, so few are made.
        is_needed = self.heard_s < self._polled_s or is_recent(self._switched_s, now_s, _EAGER_AFTER_SWITCH_S)
        if is_needed or self._polls % _POLLS_PER_POWER_QUERY == 0:
            keys.append(f"power{self._suffixes[0]}" if self._has_own_power else "power")
        self._polls += 1
        self._polled_s = now_s
        return [Publish(self._get, json.dumps({key: ""}).encode()) for key in keys]

    def _switch(self, word: str, now_s: float) -> Effects:
        self._switched_s = now_s
        return [Publish(self._set, json.dumps({f"state{self._suffixes[0]}": word}).encode())]

    def _take_state(self, payload: bytes, now_s: float) -> Effects:
        message = read_object(payload)
        states = {
            key: word == "ON" for key, word in message.items() if _STATE_KEY.fullmatch(key) and word in ("ON", "OFF")
        }
        if states:
            self._note_states(states, now_s)
        suffix = self._suffixes[0]
        if suffix and message.get(f"power{suffix}") is not None:
            self._has_own_power = True
            self._note_power([message[f"power{suffix}"]], now_s)
        elif message.get("power") is not None and not self._has_own_power:
            phases_w = [message.get(key) for key in ("power", "power_phase_b", "power_phase_c")]
            self._note_power([power_w for power_w in phases_w if power_w is not None], now_s)
        elif states:
            self._note_no_power()
        self.meters_whole_device = not self._has_own_power
        return ()

    def _note_states(self, states: dict[str, bool], now_s: float) -> None:
        self.relays |= states
        if len(self.relays) > 1:
            self.relays.pop("state", None)  # Beside named outlets, it only repeats one of them.
        suffix = next((suffix for suffix in self._suffixes if f"state{suffix}" in states), None)
        if suffix is not None:
            self._suffixes = [suffix]
            self._note_relay(states[f"state{suffix}"], now_s)
            if not re.fullmatch(r"(_l\d+)?", suffix):
                self.quirks.add(PlugQuirk.NUMBERED_OUTLETS if suffix[1:].isdecimal() else PlugQuirk.NAMED_OUTLETS)
        elif self.on is None:
            self.quirks.add(PlugQuirk.NO_SUCH_RELAY)
            names = ", ".join(key.removeprefix("state_") for key in self.relays if key != "state")
            fix = f"Set `outlet` to one of {names:.200}" if names else "Leave out `channel` and `outlet`"
            self._note_fault(f"has no such outlet. {fix}", now_s)

    def _take_availability(self, payload: bytes, now_s: float) -> Effects:
        self.is_watched = bool(payload)
        return self._take_presence(payload, now_s)

    def _take_presence(self, payload: bytes, now_s: float) -> Effects:
        """Read the availability, which is JSON in version 2 of Zigbee2MQTT and a bare word in version 1."""
        return self._note_presence(b"offline" not in payload)
