"""Zigbee plugs as they look through Zigbee2MQTT, and the bridge itself."""

import math
from collections.abc import Sequence

from bspcore.part import Effects, Part
from hil.emulators.plug import MAINS_V, EmulatedPlug, Handler, Messages, json_object, message

_METER_LAG_S = 5.0
_REPORTED_CHANGE_KW = 0.005
"""The plug reports no smaller change of its power."""
_EXPOSES = [
    {
        "type": "switch",
        "features": [
            {"type": "binary", "name": "state", "property": "state", "access": 7, "value_on": "ON", "value_off": "OFF"}
        ],
    },
    {"type": "numeric", "name": "power", "property": "power", "access": 1, "unit": "W"},
]


class ZigbeeEmulator(EmulatedPlug):
    """One plug, on the topics that its bridge gives it.

    The power cannot be fetched: every message repeats what the plug last reported by itself.
    """

    def __init__(self, topic: str, load_kw: float, *, base_topic: str = "zigbee2mqtt") -> None:
        self._root = root = f"{base_topic}/{topic}"
        handlers: dict[str, Handler] = {
            f"{root}/set": lambda payload, now_s: self._set(json_object(payload), now_s),
            f"{root}/set/state": lambda payload, now_s: self._set({"state": payload.decode(errors="replace")}, now_s),
            f"{root}/get": lambda payload, _: self._state() if "state" in json_object(payload) else (),
        }
        super().__init__(topic, load_kw, _METER_LAG_S, handlers)
        self.report_interval_s = 10.0
        """The shortest time between two reports of the power."""
        self._cached_kw = load_kw
        self._reported_at_s = -math.inf

    def _set(self, request: dict[str, object], now_s: float) -> Messages:
        states = {"ON": True, "OFF": False, "TOGGLE": not self._believes_on}
        on = states.get(str(request.get("state")).upper())
        if on is None:
            return ()
        self._switch(on)
        self._timer_ends_s = math.inf
        on_time_s = request.get("on_time")
        if on and isinstance(on_time_s, int | float) and on_time_s > 0:  # The only timer there is ends in OFF.
            self._flip_back_after(on_time_s, now_s)
            return ()
        return self._state()

    def _state(self) -> Messages:
        state = {
            "state": "ON" if self._believes_on else "OFF",
            "power": round(1000 * self._cached_kw),
            "voltage": MAINS_V,
            "current": round(1000 * self._cached_kw / MAINS_V, 2),
            "energy": round(self._energy_kwh, 2),
            "linkquality": 120,
        }
        return [message(self._root, state)]

    def _announce(self, now_s: float) -> Messages:
        return [message(f"{self._root}/availability", {"state": "online"}, retained=True), *self._state()]

    def _last_will(self) -> Messages:
        return [message(f"{self._root}/availability", {"state": "offline"}, retained=True)]

    def _switch_unasked(self, on: bool, cause: str, now_s: float) -> Messages:
        self._switch(on)
        return self._state()

    def _telemetry(self, now_s: float) -> Messages:
        has_changed = abs(self._metered_kw - self._cached_kw) >= _REPORTED_CHANGE_KW
        # While cut off the report stays due, or the cache would learn what never reached the bridge.
        if not has_changed or self.silent or now_s - self._reported_at_s < self.report_interval_s:
            return ()
        self._cached_kw = self._metered_kw
        self._reported_at_s = now_s
        return self._state()


class ZigbeeBridge(Part):
    """The bridge's own topics: whether it is online, and its list of devices."""

    ticks_per_s = EmulatedPlug.ticks_per_s

    def __init__(self, plugs: Sequence[EmulatedPlug], base_topic: str = "zigbee2mqtt") -> None:
        self.name = f"{base_topic}/bridge"
        self._plugs = plugs
        self._is_announced = False

    def tick(self, now_s: float) -> Effects:
        if self._is_announced:
            return ()
        self._is_announced = True
        definition = {"vendor": "flexbsp", "model": "emulated plug", "exposes": _EXPOSES}
        # The radio stick lists itself too, and has no definition.
        devices: list[dict[str, object]] = [{"friendly_name": "Coordinator", "type": "Coordinator", "definition": None}]
        devices += [{"friendly_name": plug.name, "type": "Router", "definition": definition} for plug in self._plugs]
        listed = [{"ieee_address": f"0x{number:016x}", **device} for number, device in enumerate(devices, 1)]
        return [
            message(f"{self.name}/state", {"state": "online"}, retained=True),
            message(f"{self.name}/devices", listed, retained=True),
        ]

    def stop(self, now_s: float) -> Effects:
        return [message(f"{self.name}/state", {"state": "offline"}, retained=True)]
