"""A second-generation Shelly plug, which takes JSON-RPC over MQTT."""

import math
from collections.abc import Iterable
from typing import Any

from hil.emulators.plug import MAINS_V, EmulatedPlug, Messages, json_object, message
from hil.quirks import PlugQuirk

_METER_LAG_S = 1.0
_NO_SUCH_METHOD = 404
_BAD_ARGUMENT = -103
_NOT_FOUND = -105


def _error(code: int, text: str) -> dict[str, object]:
    return {"error": {"code": code, "message": text}}


class ShellyEmulator(EmulatedPlug):
    """Answers `Switch.Set`, `Switch.GetStatus` and `Shelly.GetStatus`, and sends a notification of each change."""

    def __init__(self, topic: str, load_kw: float, *, channel: int = 1, quirks: Iterable[PlugQuirk] = ()) -> None:
        super().__init__(topic, load_kw, _METER_LAG_S, {f"{topic}/rpc": self._rpc}, channel=channel, quirks=quirks)
        self._id = channel - 1
        self._source = "init"
        """What caused the last switch."""
        self._timer_duration_s = 0.0
        self._notified_kw = load_kw

    def _rpc(self, payload: bytes, now_s: float) -> Messages:
        request = json_object(payload)
        caller, method, params = request.get("src"), request.get("method"), request.get("params")
        if "id" not in request or not isinstance(caller, str) or not isinstance(method, str):
            return ()
        params = params if isinstance(params, dict) else {}
        if next((relay for relay in self.relays if relay._id == params.get("id")), self.relays[0]) is not self:
            return ()
        before = self._status()
        outcome = self._call(method, params, now_s)
        reply = message(f"{caller}/rpc", {"id": request["id"], "src": self.topic, "dst": caller, **outcome})
        return [reply, *self._notify_changes(before, now_s)]

    def _call(self, method: str, params: dict[str, Any], now_s: float) -> dict[str, object]:
        is_a_cover = self._has(PlugQuirk.NO_SUCH_RELAY)
        if method == "Shelly.GetStatus":
            switches = {f"switch:{relay._id}": relay._status() for relay in self.relays}
            return {"result": {"cover:0": {"id": 0, "state": "stopped"}} if is_a_cover else switches}
        if method not in ("Switch.Set", "Switch.GetStatus"):
            return _error(_NO_SUCH_METHOD, f"No handler for {method}")
        if type(params.get("id")) is not int:
            return _error(_BAD_ARGUMENT, "Missing or bad argument 'id'")
        if params["id"] != self._id or is_a_cover:
            return _error(_NOT_FOUND, f"No switch with id {params['id']}")
        if method == "Switch.GetStatus":
            return {"result": self._status()}
        on = params.get("on")
        duration_s = params.get("toggle_after", math.inf)
        if not isinstance(on, bool):
            return _error(_BAD_ARGUMENT, "Missing or bad argument 'on'")
        if type(duration_s) not in (int, float) or not duration_s > 0:
            return _error(_BAD_ARGUMENT, "Bad argument 'toggle_after'")
        was_on = self._believes_on
        self._set(on, "MQTT", now_s, duration_s)
        return {"result": {"was_on": was_on}}

    def _set(self, on: bool, source: str, now_s: float, duration_s: float = math.inf) -> None:
        """Switch, and set the timer. Unlike Tasmota's, this timer is replaced or cancelled by every switch."""
        self._switch(on)
        self._flip_back_after(duration_s, now_s)
        self._source = source
        self._timer_duration_s = duration_s

    def _status(self) -> dict[str, object]:
        status = {
            "id": self._id,
            "source": self._source,
            "output": self._believes_on,
            "temperature": {"tC": 38.5},
        }
        if not self._has(PlugQuirk.NO_METER):
            status["apower"] = round(1000 * self._metered_kw, 1)
            status["voltage"] = MAINS_V
            status["current"] = round(1000 * self._metered_kw / MAINS_V, 3)
            status["aenergy"] = {"total": round(1000 * self._energy_kwh, 3)}
        if self._timer_ends_s < math.inf:
            status["timer_started_at"] = round(self._timer_ends_s - self._timer_duration_s, 2)
            status["timer_duration"] = self._timer_duration_s
        return status

    def _notify(self, changed: dict[str, object], now_s: float) -> Messages:
        frame = {"src": self.topic, "dst": f"{self.topic}/events", "method": "NotifyStatus"}
        params = {"ts": round(now_s, 2), f"switch:{self._id}": changed}
        return [message(f"{self.topic}/events/rpc", {**frame, "params": params})]

    def _notify_changes(self, before: dict[str, object], now_s: float) -> Messages:
        after = self._status()
        changed = {key: after.get(key) for key in before | after if after.get(key) != before.get(key)}
        return self._notify({"id": self._id, **changed}, now_s) if changed else ()

    def _announce(self, now_s: float) -> Messages:
        return [message(f"{self.topic}/online", "true", retained=True)]

    def _last_will(self) -> Messages:
        return [message(f"{self.topic}/online", "false", retained=True)]

    def _switch_unasked(self, on: bool, cause: str, now_s: float) -> Messages:
        before = self._status()
        self._set(on, cause, now_s)
        return self._notify_changes(before, now_s)

    def _telemetry(self, now_s: float) -> Messages:
        if self._metered_kw == self._notified_kw or self._has(PlugQuirk.NO_METER):
            return ()
        self._notified_kw = self._metered_kw
        status = self._status()
        # A notification of the power holds nothing else, not even the switch's id.
        return self._notify({"apower": status["apower"], "current": status["current"]}, now_s)
