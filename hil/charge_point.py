"""The central system's side of OCPP 1.6J for one real charger: what is known of it, and the messages to and from it."""

import logging
import math
from typing import Any

from ocpp.exceptions import OCPPError
from ocpp.routing import on
from ocpp.v16 import ChargePoint, call, call_result

from bspcore.clock import Clock
from bspcore.times import HOUR_S, to_iso
from hil.devices import Charger

log = logging.getLogger(__name__)

_MAINS_V = 230
_MIN_AMPERES = 6
"""A car cannot charge at less, so a lower limit is sent as 0."""
_ROUNDING = 1e-6
_REPLY_TIMEOUT_S = 8
_HEARTBEAT_EVERY_S = 30
_METER_EVERY_S = 2
_CLOCK_SLACK_S = 5
"""A profile starts this long ago, so that a charger whose clock is behind obeys at once."""
_LONGEST_METER_GAP_S = 600
"""No power is worked out from two readings of the energy register that are further apart."""
_ABSURD_SAMPLE = 1e12
_SESSION_PROFILE_ID = 7101
_DEFAULT_PROFILE_ID = 7102
_CONNECTOR = 1
"""The only connector that is driven."""
_NO_CAR = ("Available", "Finishing", "Unavailable", "Faulted", "Reserved")
_ENERGY_REGISTER = "Energy.Active.Import.Register"


class ChargerState:
    """What is known of one charger and its charging session. It outlasts a connection, as a session does."""

    def __init__(self, settings: Charger) -> None:
        self.settings = settings
        self.link: ChargerLink | None = None
        """The connection, while there is one that is ready for profiles."""
        self.transaction_id: int | None = None
        self.arrival_s = 0.0
        """When the session began, or 0 while there is none."""
        self.power_kw = 0.0
        self.delivered_kwh = 0.0
        self.is_full = False
        self.metered_s = -math.inf
        self.register_kwh: float | None = None
        """The meter's last reading of all the energy that has passed it."""

    def begin_session(self, transaction_id: int, now_s: float) -> None:
        self.transaction_id = transaction_id
        self.arrival_s = now_s
        self.delivered_kwh = 0.0
        self.is_full = False

    def end_session(self) -> None:
        self.transaction_id = None
        self.arrival_s = 0.0
        self.power_kw = 0.0
        self.register_kwh = None

    def note_meter(self, power_kw: float | None, register_kwh: float | None, now_s: float) -> None:
        """Record a reading. If it has no power, that is worked out from the energy used since the last reading."""
        if register_kwh is not None:
            used_kwh = 0.0 if self.register_kwh is None else max(register_kwh - self.register_kwh, 0)
            gap_s = now_s - self.metered_s
            if power_kw is None and 0 < gap_s < _LONGEST_METER_GAP_S:
                power_kw = HOUR_S * used_kwh / gap_s
            self.delivered_kwh += used_kwh
            self.register_kwh = register_kwh
        if power_kw is not None:
            self.power_kw = power_kw
        self.metered_s = now_s


class ChargerLink(ChargePoint):  # type: ignore[misc]
    """One connection to a charger. It sends charging profiles, and records what the charger says in its state."""

    def __init__(self, state: ChargerState, connection: Any, clock: Clock) -> None:
        super().__init__(state.settings.name, connection, _REPLY_TIMEOUT_S)
        self._state = state
        self._clock = clock
        self._unit = "A"
        self._stack_level = 0

    async def prepare(self, fallback_kw: float | None) -> None:
        """Learn which unit and stack level the charger takes, and set its meter's interval and any default limit.

        Its measurands are left as they are, since probing them reboots some chargers.
        """
        keys = ["ChargingScheduleAllowedChargingRateUnit", "ChargeProfileMaxStackLevel"]
        reply = await self._ask(call.GetConfiguration(key=keys))
        entries = getattr(reply, "configuration_key", None) or ()
        values = {entry["key"]: entry.get("value") or "" for entry in entries}
        units, level = (values.get(key, "") for key in keys)
        takes_only_watts = "Current" not in units and ("Power" in units or units == "W")
        self._unit = "W" if takes_only_watts else "A"
        self._stack_level = int(level) if level.isascii() and level.isdigit() else 0
        await self._ask(call.ChangeConfiguration(key="MeterValueSampleInterval", value=str(_METER_EVERY_S)))
        if fallback_kw is not None:
            profile = self._profile(_DEFAULT_PROFILE_ID, "TxDefaultProfile", level=0, limit_kw=fallback_kw)
            await self._set(profile | {"charging_profile_kind": "Relative"})

    async def limit(self, limit_kw: float, for_s: float) -> bool:
        """Limit the present session for this long, and return whether the charger accepted.

        The limit is a TxProfile, which lapses by itself and does not wear out the charger's flash.
        """
        now_s = math.floor(self._clock.now_s())
        # Some chargers reject the level that they advertise.
        levels = (self._stack_level, 0) if self._stack_level else (0,)
        for level in levels:
            profile = self._profile(_SESSION_PROFILE_ID, "TxProfile", level, limit_kw)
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
        """Lift the session's limit, and return whether the charger answered."""
        return await self._ask(call.ClearChargingProfile(id=_SESSION_PROFILE_ID)) is not None

    def _profile(self, profile_id: int, purpose: str, level: int, limit_kw: float) -> dict[str, Any]:
        phases = self._state.settings.phases
        amperes = 1000 * limit_kw / (_MAINS_V * phases)
        if amperes <= _MIN_AMPERES - _ROUNDING:
            limit = 0.0
        elif self._unit == "A":
            limit = amperes
        else:
            limit = 1000 * limit_kw
        tenths = math.floor(10 * limit + _ROUNDING)  # OCPP takes one decimal, and rounding up would exceed the limit.
        period = {"start_period": 0, "limit": round(tenths / 10, 1), "number_phases": phases}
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
        """Send a request and return the reply, or None after an error or silence."""
        try:
            return await self.call(request)
        except (TimeoutError, ConnectionError, OCPPError) as error:
            log.warning("%s: %s failed (%s)", self.id, type(request).__name__, type(error).__name__)
            return None

    @on("BootNotification")  # type: ignore[untyped-decorator]
    def _boot(self, **_: Any) -> Any:
        return call_result.BootNotification(to_iso(round(self._clock.now_s())), _HEARTBEAT_EVERY_S, "Accepted")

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
                self._state.end_session()
        return call_result.StatusNotification()

    @on("StartTransaction")  # type: ignore[untyped-decorator]
    def _start(self, connector_id: int, meter_start: int, **_: Any) -> Any:
        now_s = self._clock.now_s()
        # An id made from the time needs no counter that outlasts a restart. It must fit a signed 32-bit integer.
        transaction_id = (round(now_s) * 4 + connector_id) % 2**31
        if connector_id == _CONNECTOR:
            self._state.begin_session(transaction_id, now_s)
            self._state.register_kwh = meter_start / 1000
        return call_result.StartTransaction(transaction_id, {"status": "Accepted"})

    @on("StopTransaction")  # type: ignore[untyped-decorator]
    def _stop(self, transaction_id: int, **_: Any) -> Any:
        if transaction_id == self._state.transaction_id:
            self._state.end_session()
        return call_result.StopTransaction()

    @on("MeterValues")  # type: ignore[untyped-decorator]
    def _meter(self, connector_id: int, meter_value: list[Any], transaction_id: int | None = None) -> Any:
        state, now_s = self._state, self._clock.now_s()
        if connector_id == _CONNECTOR and meter_value:
            if transaction_id is not None and transaction_id != state.transaction_id:
                state.begin_session(transaction_id, now_s)  # It began before we were there.
            power_kw, register_kwh = read_samples(meter_value[-1]["sampled_value"])
            state.note_meter(power_kw, register_kwh, now_s)
        return call_result.MeterValues()


def read_samples(samples: list[dict[str, str]]) -> tuple[float | None, float | None]:
    """Return the power in kW and the energy register in kWh from a meter's samples, or None for one that is missing.

    If there is no sample of the power, it is worked out from the current.
    """
    power_kw = _total_in_thousands(samples, "Power.Active.Import")
    current_ka = _total_in_thousands(samples, "Current.Import")
    if power_kw is None and current_ka is not None:
        power_kw = _MAINS_V * current_ka
    return power_kw, _total_in_thousands(samples, _ENERGY_REGISTER)


def _total_in_thousands(samples: list[dict[str, str]], measurand: str) -> float | None:
    """Return a measurand's total over the phases in kW, kWh or kA, or None if it has no readable sample."""
    by_phase = {}
    for sample in samples:
        if sample.get("measurand", _ENERGY_REGISTER) != measurand or sample.get("phase") == "N":
            continue
        try:
            value = float(sample["value"])
        except ValueError:
            continue
        if sample.get("unit", "").startswith("k"):
            value *= 1000
        if 0 <= value < _ABSURD_SAMPLE:
            by_phase[sample.get("phase")] = value / 1000
    if not by_phase:
        return None
    if None in by_phase:  # A value with no phase is the total already.
        return by_phase[None]
    return sum(by_phase.values())
