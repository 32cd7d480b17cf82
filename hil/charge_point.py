"""One real charger, as its OCPP 1.6J central system sees it."""

import logging
import math
from typing import Any

from ocpp.exceptions import OCPPError
from ocpp.routing import on
from ocpp.v16 import ChargePoint, call, call_result

from bspcore.clock import Clock
from bspcore.times import to_iso
from hil.devices import Charger

log = logging.getLogger(__name__)

VOLTS = 230
_MIN_AMPERES = 6
_REPLY_TIMEOUT_S = 8
_CLOCK_SLACK_S = 5
_SESSION_PROFILE, _DEFAULT_PROFILE = 7101, 7102
_CONNECTOR = 1
_NO_CAR = ("Available", "Finishing", "Unavailable", "Faulted", "Reserved")


class ChargerState:
    """Outlasts a connection, as a charging session does."""

    def __init__(self, settings: Charger) -> None:
        self.settings = settings
        self.link: Link | None = None
        self.transaction_id: int | None = None
        self.arrival_s = self.power_kw = self.delivered_kwh = 0.0
        self.is_full = False
        self.metered_s = -math.inf
        self.register_kwh: float | None = None

    def begin(self, transaction_id: int, now_s: float) -> None:
        self.transaction_id, self.arrival_s, self.delivered_kwh, self.is_full = transaction_id, now_s, 0.0, False

    def end(self) -> None:
        self.transaction_id, self.arrival_s, self.power_kw, self.register_kwh = None, 0.0, 0.0, None


class Link(ChargePoint):  # type: ignore[misc]
    def __init__(self, state: ChargerState, connection: Any, clock: Clock) -> None:
        super().__init__(state.settings.name, connection, _REPLY_TIMEOUT_S)
        self._state = state
        self._clock = clock
        self._unit = "A"
        self._stack_level = 0

    async def prepare(self, fallback_kw: float | None) -> None:
        """Learn what it takes. Measurands are left as they are, since probing them reboots some chargers."""
        keys = ["ChargingScheduleAllowedChargingRateUnit", "ChargeProfileMaxStackLevel"]
        reply = await self._ask(call.GetConfiguration(key=keys))
        values = {entry["key"]: entry.get("value") or "" for entry in getattr(reply, "configuration_key", None) or ()}
        units, level = (values.get(key, "") for key in keys)
        self._unit = "W" if "Current" not in units and ("Power" in units or units == "W") else "A"
        self._stack_level = int(level) if level.isascii() and level.isdigit() else 0
        await self._ask(call.ChangeConfiguration(key="MeterValueSampleInterval", value="2"))
        if fallback_kw is not None:
            await self._set(
                self._profile(_DEFAULT_PROFILE, "TxDefaultProfile", 0, fallback_kw)
                | {"charging_profile_kind": "Relative"}
            )

    async def limit(self, limit_kw: float, for_s: float) -> bool:
        """Return whether it accepted. The profile lapses by itself, and does not wear out the charger's flash."""
        now_s = math.floor(self._clock.now_s())
        for level in dict.fromkeys((self._stack_level, 0)):  # Some reject the level that they advertise.
            profile = self._profile(_SESSION_PROFILE, "TxProfile", level, limit_kw)
            profile |= {"transaction_id": self._state.transaction_id, "valid_to": to_iso(now_s + round(for_s))}
            profile["charging_schedule"] |= {
                "start_schedule": to_iso(now_s - _CLOCK_SLACK_S),
                "duration": round(for_s) + _CLOCK_SLACK_S,
            }
            if await self._set(profile):
                self._stack_level = level
                return True
        return False

    async def clear(self) -> bool:
        return await self._ask(call.ClearChargingProfile(id=_SESSION_PROFILE)) is not None

    def _profile(self, profile_id: int, purpose: str, level: int, limit_kw: float) -> dict[str, Any]:
        phases = self._state.settings.phases
        amperes = 1000 * limit_kw / (VOLTS * phases)
        limit = (amperes if self._unit == "A" else 1000 * limit_kw) * (amperes > _MIN_AMPERES - 1e-6)
        period = {"start_period": 0, "limit": round(math.floor(10 * limit + 1e-6) / 10, 1), "number_phases": phases}
        return {
            "charging_profile_id": profile_id,
            "stack_level": level,
            "charging_profile_purpose": purpose,
            "charging_profile_kind": "Absolute",
            "charging_schedule": {"charging_rate_unit": self._unit, "charging_schedule_period": [period]},
        }

    async def _set(self, profile: dict[str, Any]) -> bool:
        reply = await self._ask(call.SetChargingProfile(connector_id=_CONNECTOR, cs_charging_profiles=profile))
        return getattr(reply, "status", None) == "Accepted"

    async def _ask(self, request: Any) -> Any:
        """Return None for an error or for silence."""
        try:
            return await self.call(request)
        except (TimeoutError, ConnectionError, OCPPError) as error:
            log.warning("%s: %s failed (%s)", self.id, type(request).__name__, type(error).__name__)
            return None

    @on("BootNotification")  # type: ignore[untyped-decorator]
    def _boot(self, **_: Any) -> Any:
        return call_result.BootNotification(to_iso(round(self._clock.now_s())), 30, "Accepted")

    @on("Heartbeat")  # type: ignore[untyped-decorator]
    def _heartbeat(self) -> Any:
        return call_result.Heartbeat(to_iso(round(self._clock.now_s())))

    @on("Authorize")  # type: ignore[untyped-decorator]
    def _authorize(self, **_: Any) -> Any:
        return call_result.Authorize({"status": "Accepted"})

    @on("StatusNotification")  # type: ignore[untyped-decorator]
    def _status(self, connector_id: int, status: str, **_: Any) -> Any:
        if connector_id == _CONNECTOR:
            self._state.is_full = status == "SuspendedEV"
            if status in _NO_CAR:
                self._state.end()
        return call_result.StatusNotification()

    @on("StartTransaction")  # type: ignore[untyped-decorator]
    def _start(self, connector_id: int, meter_start: int, **_: Any) -> Any:
        now_s = self._clock.now_s()
        transaction_id = (round(now_s) * 4 + connector_id) % 2**31
        if connector_id == _CONNECTOR:
            self._state.begin(transaction_id, now_s)
            self._state.register_kwh = meter_start / 1000
        return call_result.StartTransaction(transaction_id, {"status": "Accepted"})

    @on("StopTransaction")  # type: ignore[untyped-decorator]
    def _stop(self, transaction_id: int, **_: Any) -> Any:
        if transaction_id == self._state.transaction_id:
            self._state.end()
        return call_result.StopTransaction()

    @on("MeterValues")  # type: ignore[untyped-decorator]
    def _meter(self, connector_id: int, meter_value: list[Any], transaction_id: int | None = None) -> Any:
        state, now_s = self._state, self._clock.now_s()
        if connector_id == _CONNECTOR and meter_value:
            if transaction_id is not None and transaction_id != state.transaction_id:
                state.begin(transaction_id, now_s)  # It began before we were there.
            power_kw, register_kwh = read_samples(meter_value[-1]["sampled_value"])
            if register_kwh is not None:
                used_kwh = max(register_kwh - (register_kwh if state.register_kwh is None else state.register_kwh), 0)
                if power_kw is None and 0 < now_s - state.metered_s < 600:
                    power_kw = 3600 * used_kwh / (now_s - state.metered_s)
                state.delivered_kwh, state.register_kwh = state.delivered_kwh + used_kwh, register_kwh
            state.power_kw, state.metered_s = state.power_kw if power_kw is None else power_kw, now_s
        return call_result.MeterValues()


def read_samples(samples: list[dict[str, str]]) -> tuple[float | None, float | None]:
    """Return the power in kW and the energy register in kWh, as far as they are there."""

    def total(measurand: str) -> float | None:
        found = {}
        for sample in samples:
            if sample.get("measurand", "Energy.Active.Import.Register") == measurand and sample.get("phase") != "N":
                try:
                    value = float(sample["value"]) * (1000 if sample.get("unit", "").startswith("k") else 1)
                except ValueError:
                    continue
                if 0 <= value < 1e12:
                    found[sample.get("phase")] = value / 1000
        # A value with no phase is the total already.
        return found.get(None, sum(found.values())) if found else None

    power_kw, kiloamperes = total("Power.Active.Import"), total("Current.Import")
    if power_kw is None and kiloamperes is not None:
        power_kw = VOLTS * kiloamperes
    return power_kw, total("Energy.Active.Import.Register")
