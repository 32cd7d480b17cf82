"""A plug with Tasmota firmware."""

import hashlib
import math
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import partial

from bspcore.part import Publish
from hil.emulators.plug import MAINS_V, EmulatedPlug, Handler, Messages, message
from hil.quirks import PlugQuirk

_TIMER_STEP_MS = 50
_METER_LAG_S = 3.0


class TasmotaEmulator(EmulatedPlug):
    """Answers the commands `Power`, `TimedPower`, `StateText` and `Status`.

    With `indexed`, a lone relay reports as one of several does: its state as POWER1, and its power in a list.
    """

    def __init__(
        self,
        topic: str,
        load_kw: float,
        *,
        full_topic: str = "%prefix%/%topic%/",
        indexed: bool = False,
        channel: int = 1,
        quirks: Iterable[PlugQuirk] = (),
    ) -> None:
        self.tele_period_s = 300.0
        """How often it reports its meter unasked, or 0 for never."""
        self._full_topic = full_topic
        self._root = full_topic.replace("%topic%", topic).rstrip("/")
        self._indexed = indexed
        self._sensor_sent_s = -math.inf
        commands: dict[str, Handler] = {
            f"Power{channel}": self._power,
            f"TimedPower{channel}": partial(self._timed_power, has_index=True),
            "StateText1": partial(self._state_text, 1),
            "StateText2": partial(self._state_text, 2),
            "Status": self._status,
        }
        if channel == 1:
            commands |= {"Power": self._power, "TimedPower": partial(self._timed_power, has_index=False)}
        handlers = {}
        for command, handler in commands.items():
            for spelling in (command, command.upper()):
                handlers[self._topic("cmnd", spelling)] = handler
        super().__init__(topic, load_kw, _METER_LAG_S, handlers, channel=channel, quirks=quirks)

    def _topic(self, prefix: str, leaf: str) -> str:
        return f"{self._root.replace('%prefix%', prefix)}/{leaf}"

    def _result(self, command: str, content: object) -> Publish[bytes]:
        leaf = command.upper() if self._has(PlugQuirk.REPLIES_BY_COMMAND) else "RESULT"
        return message(self._topic("stat", leaf), content)

    @property
    def _key(self) -> str:
        return f"POWER{self.channel}" if self._indexed or self._has_several else "POWER"

    @property
    def _words(self) -> tuple[str, str]:
        """What it calls off and on."""
        return ("Spento", "Acceso") if self._has(PlugQuirk.OWN_STATE_WORDS) else ("OFF", "ON")

    def _state(self) -> Messages:
        word = self._words[self._believes_on]
        return [self._result(self._key, {self._key: word}), message(self._topic("stat", self._key), word)]

    def _state_text(self, number: int, payload: bytes, now_s: float) -> Messages:
        return [self._result("StateText", {f"StateText{number}": self._words[number - 1]})] if self._is_first else ()

    def _wanted_state(self, word: bytes) -> bool | None:
        flipped = not self._believes_on
        states = {b"OFF": False, b"0": False, b"ON": True, b"1": True, b"TOGGLE": flipped, b"2": flipped}
        return states.get(word.strip().upper())

    def _power(self, payload: bytes, now_s: float) -> Messages:
        # A running timer is left alone, and a word that means nothing merely asks for the state.
        if (on := self._wanted_state(payload)) is not None:
            self._switch(on)
        return self._state()

    def _timed_power(self, payload: bytes, now_s: float, *, has_index: bool) -> Messages:
        """Switch for a time, given MILLISECONDS,STATE. Given nothing, cancel the timer or, with no index, list it."""
        if self._has(PlugQuirk.NO_TIMER):
            return [self._result("Command", {"Command": "Unknown"})]
        if not payload.strip():
            if has_index:
                self._timer_ends_s = math.inf
                return [self._result("TimedPower", {"TimedPower": "Done"})]
            return [self._result("TimedPower", {"TimedPower": self._running_timers(now_s)})]
        digits, _, word = payload.partition(b",")
        asked_ms = int(digits) if digits.strip().isdigit() else 0
        # Zero does not cancel: it is the shortest pulse, which by default leaves the load off.
        steps = max(asked_ms // _TIMER_STEP_MS, 1)
        self._switch(self._wanted_state(word) is not False)
        self._flip_back_after(steps * _TIMER_STEP_MS / 1000, now_s)
        return self._state()

    def _running_timers(self, now_s: float) -> object:
        if self._timer_ends_s == math.inf:
            return "Empty"
        left_ms = round(1000 * (self._timer_ends_s - now_s))
        return [{"RemainingTime": left_ms, "Cmnd": f"Power{self.channel} {self._timer_turns_on:d}"}]

    def _status(self, payload: bytes, now_s: float) -> Messages:
        if not self._is_first:
            return ()
        if (section := payload.strip()) == b"11":
            states = {relay._key: self._words[relay._believes_on] for relay in self.relays}
            return [message(self._topic("stat", "STATUS11"), {"StatusSTS": states})]
        if section in (b"8", b"10"):
            return [message(self._topic("stat", f"STATUS{section.decode()}"), {"StatusSNS": self._sensors(now_s)})]
        return [
            message(self._topic("stat", "STATUS"), {"Status": {"Topic": self.topic, "Power": int(self._believes_on)}})
        ]

    def _sensors(self, now_s: float) -> dict[str, object]:
        sensors: dict[str, object] = {"Time": f"{datetime.fromtimestamp(now_s, UTC):%Y-%m-%dT%H:%M:%S}"}
        if not self._has(PlugQuirk.NO_METER):
            figures_w = self._figures_w()
            currents_a = [round(power_w / MAINS_V, 3) for power_w in figures_w]
            sensors["ENERGY"] = {
                "Total": round(sum(relay._energy_kwh for relay in self.relays), 3),
                "Voltage": MAINS_V if any(figures_w) or any(relay.relay_on for relay in self.relays) else 0,
                "Power": figures_w if len(figures_w) > 1 else figures_w[0],
                "Current": currents_a if len(figures_w) > 1 else currents_a[0],
            }
        return sensors

    def _figures_w(self) -> list[int]:
        """Return the meter's figures: one for each phase, one for each relay, or one in all."""
        by_channel_w = {relay.channel: round(1000 * relay._metered_kw) for relay in self.relays}
        if self._has(PlugQuirk.THREE_PHASES):
            return [round(sum(by_channel_w.values()) / 3)] * 3
        if self._has(PlugQuirk.SHARED_METER) or not (self._indexed or self._has_several):
            return [sum(by_channel_w.values())]
        return [by_channel_w.get(channel, 0) for channel in range(1, max(*by_channel_w, 2) + 1)]

    def _announce(self, now_s: float) -> Messages:
        mac = hashlib.blake2s(self._root.encode(), digest_size=6).hexdigest().upper()
        config = {
            "dn": self.topic,
            "mac": mac,
            "t": self.topic,
            "ft": self._full_topic,
            "tp": ["cmnd", "stat", "tele"],
            "rl": [int(any(relay.channel == channel for relay in self.relays)) for channel in range(1, 33)],
            "state": [*self._words, "TOGGLE", "HOLD"],
            "onln": "Online",
            "ofln": "Offline",
            "sw": "12.5.0" if self._has(PlugQuirk.NO_TIMER) else "14.4.1",
            "so": {"4": int(self._has(PlugQuirk.REPLIES_BY_COMMAND))},
        }
        return [
            message(self._topic("tele", "LWT"), "Online", retained=True),
            message(f"tasmota/discovery/{mac}/config", config, retained=True),
            message(f"tasmota/discovery/{mac}/sensors", {"sn": self._sensors(now_s)}, retained=True),
            *self._state(),
        ]

    def _last_will(self) -> Messages:
        return [message(self._topic("tele", "LWT"), "Offline", retained=True)]

    def _switch_unasked(self, on: bool, cause: str, now_s: float) -> Messages:
        self._switch(on)
        return self._state()

    def _telemetry(self, now_s: float) -> Messages:
        if not (self._is_first and self.tele_period_s) or now_s - self._sensor_sent_s < self.tele_period_s:
            return ()
        self._sensor_sent_s = now_s
        return [message(self._topic("tele", "SENSOR"), self._sensors(now_s))]
