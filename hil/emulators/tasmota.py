"""A plug with Tasmota firmware and one relay."""

import hashlib
import math
from datetime import UTC, datetime
from functools import partial

from bspcore.part import Publish
from hil.emulators.plug import MAINS_V, EmulatedPlug, Handler, Messages, message

_TIMER_STEP_MS = 50


class TasmotaEmulator(EmulatedPlug):
    def __init__(
        self,
        topic: str,
        load_kw: float,
        *,
        full_topic: str = "%prefix%/%topic%/",
        has_timed_power: bool = True,
        indexed: bool = False,
    ) -> None:
        self.tele_period_s = 300.0
        self._full_topic = full_topic
        self._root = full_topic.replace("%topic%", topic).rstrip("/")
        self._has_timed_power = has_timed_power
        self._indexed = indexed
        self._sensor_sent_s = -math.inf
        commands: dict[str, Handler] = {
            "Power": self._power,
            "Power1": self._power,
            "TimedPower": partial(self._timed_power, has_index=False),
            "TimedPower1": partial(self._timed_power, has_index=True),
            "Status": self._status,
        }
        handlers = {self._topic("cmnd", word): run for name, run in commands.items() for word in (name, name.upper())}
        super().__init__(topic, load_kw, 3.0, handlers)

    def _topic(self, prefix: str, leaf: str) -> str:
        return f"{self._root.replace('%prefix%', prefix)}/{leaf}"

    def _result(self, content: object) -> Publish[bytes]:
        return message(self._topic("stat", "RESULT"), content)

    def _state(self) -> Messages:
        key, word = "POWER1" if self._indexed else "POWER", "ON" if self._believes_on else "OFF"
        return [self._result({key: word}), message(self._topic("stat", key), word)]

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
        if not self._has_timed_power:
            return [self._result({"Command": "Unknown"})]
        if not payload.strip():
            if has_index:
                self._timer_ends_s = math.inf
                return [self._result({"TimedPower": "Done"})]
            if self._timer_ends_s == math.inf:
                return [self._result({"TimedPower": "Empty"})]
            left_ms = round(1000 * (self._timer_ends_s - now_s))
            return [
                self._result({"TimedPower": [{"RemainingTime": left_ms, "Cmnd": f"Power1 {self._timer_turns_on:d}"}]})
            ]
        digits, _, word = payload.partition(b",")
        # Zero does not cancel: it is the shortest pulse, which by default leaves the load off.
        steps = max(int(digits) // _TIMER_STEP_MS if digits.strip().isdigit() else 0, 1)
        self._switch(self._wanted_state(word) is not False)
        self._flip_back_after(steps * _TIMER_STEP_MS / 1000, now_s)
        return self._state()

    def _status(self, payload: bytes, now_s: float) -> Messages:
        if (section := payload.strip()) in (b"8", b"10"):
            return [message(self._topic("stat", f"STATUS{section.decode()}"), {"StatusSNS": self._sensors(now_s)})]
        return [
            message(self._topic("stat", "STATUS"), {"Status": {"Topic": self.name, "Power": int(self._believes_on)}})
        ]

    def _sensors(self, now_s: float) -> dict[str, object]:
        power_w = round(1000 * self._metered_kw)
        channel = {"Power": power_w, "Current": round(power_w / MAINS_V, 3)}
        energy = {
            "Total": round(self._energy_kwh, 3),
            "Voltage": MAINS_V if self.relay_on or power_w else 0,
            **{key: [value, 0] if self._indexed else value for key, value in channel.items()},
        }
        return {"Time": f"{datetime.fromtimestamp(now_s, UTC):%Y-%m-%dT%H:%M:%S}", "ENERGY": energy}

    def _announce(self, now_s: float) -> Messages:
        mac = hashlib.blake2s(self._root.encode(), digest_size=6).hexdigest().upper()
        config = {
            "dn": self.name,
            "mac": mac,
            "t": self.name,
            "ft": self._full_topic,
            "tp": ["cmnd", "stat", "tele"],
            "rl": [1, 0, 0, 0, 0, 0, 0, 0],
            "state": ["OFF", "ON", "TOGGLE", "HOLD"],
            "onln": "Online",
            "ofln": "Offline",
            "sw": "14.4.1" if self._has_timed_power else "12.5.0",
            "so": {"4": 0},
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
        if not self.tele_period_s or now_s - self._sensor_sent_s < self.tele_period_s:
            return ()
        self._sensor_sent_s = now_s
        return [message(self._topic("tele", "SENSOR"), self._sensors(now_s))]
