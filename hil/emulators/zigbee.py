"""Zigbee plugs as they look through Zigbee2MQTT, and the bridge itself."""

import math
from collections.abc import Iterable, Sequence

from bspcore.part import Effects, Part
from hil.emulators.plug import MAINS_V, EmulatedPlug, Handler, Messages, json_object, message
from hil.quirks import PlugQuirk

_METER_LAG_S = 5.0
_REPORTED_CHANGE_KW = 0.005
"""The plug reports no smaller change of its power."""
_OUTLET_NAMES = ("left", "right")
_PUBLISHED, _SETTABLE, _GETTABLE = 1, 2, 4
"""The bits of `access` in the bridge's list."""


class ZigbeeEmulator(EmulatedPlug):
    """One relay of a plug, on the topics that its bridge gives it.

    Every message repeats what the plug last reported of all its relays and meters. Unless it has the quirk
    `power_on_request`, the power cannot be fetched.
    """

    def __init__(
        self,
        topic: str,
        load_kw: float,
        *,
        base_topic: str = "zigbee2mqtt",
        channel: int = 1,
        outlet: str | None = None,
        quirks: Iterable[PlugQuirk] = (),
    ) -> None:
        self._root = root = f"{base_topic}/{topic}"
        handlers: dict[str, Handler] = {
            f"{root}/set": lambda payload, now_s: self._set(json_object(payload), now_s),
            f"{root}/set/state": lambda payload, now_s: self._set({"state": payload.decode(errors="replace")}, now_s),
            f"{root}/get": lambda payload, _: self._get(json_object(payload)),
        }
        super().__init__(topic, load_kw, _METER_LAG_S, handlers, channel=channel, quirks=quirks)
        if outlet:
            self.name = f"{topic}/{outlet}"
        self.report_interval_s = 10.0
        """The shortest time between two reports of the power."""
        self._outlet = outlet
        self._cached_kw = load_kw
        self._reported_at_s = -math.inf

    def exposes(self) -> list[dict[str, object]]:
        """Return its device's entries in the bridge's list."""
        state_access = _PUBLISHED | _SETTABLE | (0 if self._has(PlugQuirk.IGNORES_POLLS) else _GETTABLE)
        power_access = _PUBLISHED | (_GETTABLE if self._has(PlugQuirk.POWER_ON_REQUEST) else 0)
        state = {"type": "binary", "name": "state", "access": state_access, "value_on": "ON", "value_off": "OFF"}
        power = {"type": "numeric", "name": "power", "access": power_access, "unit": "W"}
        switches: list[dict[str, object]] = [
            {"type": "switch", "features": [{**state, "property": f"state{relay._suffix}"}]} for relay in self.relays
        ]
        return switches + [{**power, "property": key} for key in self._powers_w()]

    @property
    def _suffix(self) -> str:
        if self._outlet:
            return f"_{self._outlet}"
        if self._has(PlugQuirk.NAMED_OUTLETS):
            return f"_{_OUTLET_NAMES[(self.channel - 1) % len(_OUTLET_NAMES)]}"
        if self._has(PlugQuirk.NUMBERED_OUTLETS):
            return f"_{self.channel}"
        return f"_l{self.channel}" if self._has_several else ""

    def _get(self, request: dict[str, object]) -> Messages:
        if self._has(PlugQuirk.POWER_ON_REQUEST) and self._is_first and request.keys() & self._powers_w():
            for relay in self.relays:
                relay._cached_kw = relay._metered_kw
            return self._state()
        return self._state() if f"state{self._suffix}" in request and not self._has(PlugQuirk.IGNORES_POLLS) else ()

    def _set(self, request: dict[str, object], now_s: float) -> Messages:
        states = {"ON": True, "OFF": False, "TOGGLE": not self._believes_on}
        on = states.get(str(request.get(f"state{self._suffix}")).upper())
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
        state: dict[str, object] = {
            f"state{each._suffix}": "ON" if each._believes_on else "OFF" for each in self.relays
        }
        if powers_w := self._powers_w():
            state |= powers_w
            state["voltage"] = MAINS_V
            state["current"] = round(sum(powers_w.values()) / MAINS_V, 2)
            state["energy"] = round(sum(relay._energy_kwh for relay in self.relays), 2)
        return [message(self._root, state | {"linkquality": 120})]

    def _powers_w(self) -> dict[str, int]:
        each_w = {f"power{relay._suffix}": round(1000 * relay._cached_kw) for relay in self.relays}
        if self._has(PlugQuirk.NO_METER):
            return {}
        if self._has(PlugQuirk.THREE_PHASES):
            return dict.fromkeys(("power", "power_phase_b", "power_phase_c"), round(sum(each_w.values()) / 3))
        return {"power": sum(each_w.values())} if self._has(PlugQuirk.SHARED_METER) else each_w

    def _announce(self, now_s: float) -> Messages:
        return [message(f"{self._root}/availability", {"state": "online"}, retained=True), *self._state()]

    def _last_will(self) -> Messages:
        return [message(f"{self._root}/availability", {"state": "offline"}, retained=True)]

    def _switch_unasked(self, on: bool, cause: str, now_s: float) -> Messages:
        self._switch(on)
        return self._state()

    def _telemetry(self, now_s: float) -> Messages:
        if self._has(PlugQuirk.NO_METER) or self._has(PlugQuirk.POWER_ON_REQUEST):
            return ()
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

    def __init__(self, plugs: Sequence[ZigbeeEmulator], base_topic: str = "zigbee2mqtt") -> None:
        self.name = f"{base_topic}/bridge"
        self._plugs = plugs
        self._is_announced = False

    def tick(self, now_s: float) -> Effects:
        if self._is_announced:
            return ()
        self._is_announced = True
        # The radio stick lists itself too, and has no definition.
        devices: list[dict[str, object]] = [{"friendly_name": "Coordinator", "type": "Coordinator", "definition": None}]
        for topic, plug in {plug.topic: plug for plug in self._plugs}.items():
            definition = {"vendor": "flexbsp", "model": "emulated plug", "exposes": plug.exposes()}
            devices.append({"friendly_name": topic, "type": "Router", "definition": definition})
        listed = [{"ieee_address": f"0x{number:016x}", **device} for number, device in enumerate(devices, 1)]
        return [
            message(f"{self.name}/state", {"state": "online"}, retained=True),
            message(f"{self.name}/devices", listed, retained=True),
        ]

    def stop(self, now_s: float) -> Effects:
        return [message(f"{self.name}/state", {"state": "offline"}, retained=True)]
