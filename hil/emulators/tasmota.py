"""A plug with Tasmota firmware and one relay."""

import hashlib
import math
from datetime import UTC, datetime
from functools import partial

from bspcore.part import Publish
from hil.emulators.plug import MAINS_V, EmulatedPlug, Handler, Messages, message

_TIMER_STEP_MS = 50
_METER_LAG_S = 3.0


class TasmotaEmulator(EmulatedPlug):
    """Answers the commands `Power`, `TimedPower` and `Status`.

    Without `has_timed_power` it is old firmware. With `indexed` it reports as a device with several relays does: its
    state as POWER1, and its power as a list.
    """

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
        """How often it reports its meter unasked, or 0 for never."""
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
        handlers = {}
        for command, handler in commands.items():
            for spelling in (command, command.upper()):
                handlers[self._topic("cmnd", spelling)] = handler
        super().__init__(topic, load_kw, _METER_LAG_S, handlers)

    def _topic(self, prefix: str, leaf: str) -> str:
        return f"{self._root.replace('%prefix%', prefix)}/{leaf}"

    def _result(self, content: object) -> Publish[bytes]:
        return message(self._topic("stat", "RESULT"), content)

    def _state(self) -> Messages:
        key = "POWER1" if self._indexed else "POWER"
        word = "ON" if self._believes_on else "OFF"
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
        """Switch for a time, given MILLISECONDS,STATE. Given nothing, cancel the timer or, with no index, list it."""
        if not self._has_timed_power:
            return [self._result({"Command": "Unknown"})]
        if not payload.strip():
            if has_index:
                self._timer_ends_s = math.inf
                return [self._result({"TimedPower": "Done"})]
            return [self._result({"TimedPower": self._running_timers(now_s)})]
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
        return [{"RemainingTime": left_ms, "Cmnd": f"Power1 {self._timer_turns_on:d}"}]

    def _status(self, payload: bytes, now_s: float) -> Messages:
        if (section := payload.strip()) in (b"8", b"10"):
            return [message(self._topic("stat", f"STATUS{section.decode()}"), {"StatusSNS": self._sensors(now_s)})]
        return [
            message(self._topic("stat", "STATUS"), {"Status": {"Topic": self.name, "Power": int(self._believes_on)}})
        ]

    def _sensors(self, now_s: float) -> dict[str, object]:
        power_w = round(1000 * self._metered_kw)
        current_a = round(power_w / MAINS_V, 3)
        energy = {
            "Total": round(self._energy_kwh, 3),
            "Voltage": MAINS_V if self.relay_on or power_w else 0,
            "Power": [power_w, 0] if self._indexed else power_w,
            "Current": [current_a, 0] if self._indexed else current_a,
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
