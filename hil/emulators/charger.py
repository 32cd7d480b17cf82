"""An OCPP 1.6J charge point with one connector, and the car at it."""

import asyncio
import base64
import logging
import math
from collections import deque
from datetime import UTC, datetime

import aiohttp

from bspcore.clock import WallClock
from bspcore.times import HOUR_S
from hil.emulators.charging_profile import ChargingProfile, combined_limit_kw
from hil.emulators.ocpp_link import OcppLink, Payload
from hil.emulators.plug import MAINS_V

log = logging.getLogger(__name__)

_LEAST_CURRENT_A = 6
_STEP_S = 0.1
_RETRY_S = 1.0
_REGISTER = "Energy.Active.Import.Register"
_INTERVAL = "MeterValueSampleInterval"
_MEASURANDS = "MeterValuesSampledData"


class ChargerEmulator:
    """A charger with a car, which charges with or without a central system.

    `unit` is what its profiles must be given in, Current or Power. It rejects a profile above `highest_stack_level`,
    whatever level it advertises. Tests may change any public attribute at any time.
    """

    def __init__(
        self,
        url: str,
        identity: str,
        password: str,
        max_kw: float,
        *,
        phases: int = 1,
        unit: str = "Current",
        advertised_stack_level: int = 3,
        highest_stack_level: int = 3,
    ) -> None:
        self.name = identity
        self.max_kw = max_kw
        self.car_is_plugged = True
        self.wants_kwh = 30.0
        """What the car still lacks; it runs down with charging."""
        self.stuck = False
        """Whether it accepts profiles without obeying them."""
        self.silent = False
        """Whether it loses requests and sends nothing, while its connection stays open."""
        self.power_unit = "kW" if phases == 3 else "W"
        self.configuration = {
            _INTERVAL: "2",
            _MEASURANDS: f"{_REGISTER},Power.Active.Import,Current.Import",
            "ChargeProfileMaxStackLevel": str(advertised_stack_level),
            "ChargingScheduleAllowedChargingRateUnit": unit,
            "NumberOfConnectors": "1",
            "SupportedFeatureProfiles": "Core,SmartCharging,RemoteTrigger",
        }
        self._url = f"{url}/{identity}"
        self._headers = {"Authorization": "Basic " + base64.b64encode(f"{identity}:{password}".encode()).decode()}
        self._phases = phases
        self._rate_unit = {"Current": "A", "Power": "W"}[unit]
        self._highest_stack_level = highest_stack_level
        self._clock = WallClock()
        self._profiles: list[ChargingProfile] = []
        self._triggered: deque[str] = deque()
        self._transaction_id: int | None = None
        self._plugged_at_s = self._clock.now_s()
        self._register_kwh = 0.0
        self._is_registered = False

    @property
    def power_kw(self) -> float:
        """The true draw."""
        if not self.car_is_plugged or self.wants_kwh <= 0:
            return 0.0
        if self.stuck:
            return self.max_kw
        limit_kw = combined_limit_kw(self._profiles, self._clock.now_s(), self._plugged_at_s)
        least_kw = _LEAST_CURRENT_A * MAINS_V * self._phases / 1000
        return min(limit_kw, self.max_kw) if limit_kw >= least_kw else 0.0

    async def run(self) -> None:
        """Charge and stay connected until cancelled."""
        async with aiohttp.ClientSession(headers=self._headers) as client, asyncio.TaskGroup() as tasks:
            tasks.create_task(self._charge())
            while True:
                try:
                    if not self.silent:
                        await self._connect(client)
                except* (aiohttp.ClientError, OSError) as errors:
                    log.debug("%s has no central system: %r", self.name, errors.exceptions[0])
                await self._clock.sleep(_RETRY_S)

    async def _charge(self) -> None:
        """Count the energy as time passes, and drop a session's profiles once its car has left."""
        while True:
            began_s, power_kw = self._clock.now_s(), self.power_kw
            await self._clock.sleep(_STEP_S)
            charged_kwh = power_kw * (self._clock.now_s() - began_s) / HOUR_S
            self._register_kwh += charged_kwh
            self.wants_kwh = max(self.wants_kwh - charged_kwh, 0.0)
            if not self.car_is_plugged:
                self._plugged_at_s = self._clock.now_s()
                self._profiles = [profile for profile in self._profiles if profile.purpose != "TxProfile"]

    async def _connect(self, client: aiohttp.ClientSession) -> None:
        handlers = {
            "GetConfiguration": self._get_configuration,
            "ChangeConfiguration": self._change_configuration,
            "SetChargingProfile": self._set_profile,
            "ClearChargingProfile": self._clear_profiles,
            "TriggerMessage": self._trigger,
        }
        async with client.ws_connect(self._url, protocols=["ocpp1.6"]) as socket, asyncio.TaskGroup() as tasks:
            link = OcppLink(socket, lambda: self.silent)
            tasks.create_task(link.listen(handlers))
            tasks.create_task(self._report(link))

    async def _report(self, link: OcppLink) -> None:
        """Tell the central system whatever is due, one call at a time, in the order of the branches below.

        A reconnection is no reboot, so it brings no new BootNotification.
        """
        told_status = None
        sampled_at_s = -math.inf
        while True:
            interval_s = float(self.configuration[_INTERVAL]) or math.inf  # An interval of 0 means never.
            if self.silent:
                await self._clock.sleep(_STEP_S)
            elif not self._is_registered:
                self._is_registered = (await self._send(link, "BootNotification")).get("status") == "Accepted"
                await self._clock.sleep(0 if self._is_registered else _RETRY_S)
            elif told_status != self._status():
                told_status = self._status()
                await self._send(link, "StatusNotification")
            elif self.car_is_plugged and self._transaction_id is None:
                self._transaction_id = (await self._send(link, "StartTransaction")).get("transactionId")
                await self._clock.sleep(_RETRY_S if self._transaction_id is None else 0)
            elif not self.car_is_plugged and self._transaction_id is not None:
                await self._send(link, "StopTransaction")
                self._transaction_id = None
            elif self._triggered:
                await self._send(link, self._triggered.popleft())
            elif self.car_is_plugged and self._clock.now_s() - interval_s > sampled_at_s:
                sampled_at_s = self._clock.now_s()
                await self._send(link, "MeterValues")
            else:
                await self._clock.sleep(_STEP_S)

    async def _send(self, link: OcppLink, action: str) -> Payload:
        stamp = {"timestamp": datetime.fromtimestamp(self._clock.now_s(), UTC).isoformat(timespec="milliseconds")}
        transaction = {} if self._transaction_id is None else {"transactionId": self._transaction_id}
        register_wh = round(1000 * self._register_kwh)
        payloads: dict[str, Payload] = {
            "BootNotification": {"chargePointVendor": "flexbsp", "chargePointModel": "emulator"},
            "Heartbeat": {},
            "StatusNotification": {"connectorId": 1, "errorCode": "NoError", "status": self._status(), **stamp},
            "StartTransaction": {"connectorId": 1, "idTag": "free", "meterStart": register_wh, **stamp},
            "StopTransaction": {"meterStop": register_wh, "reason": "EVDisconnected", **transaction, **stamp},
            "MeterValues": {
                "connectorId": 1,
                "meterValue": [{"sampledValue": self._samples(), **stamp}],
                **transaction,
            },
        }
        return await link.call(action, payloads[action])

    def _status(self) -> str:
        if not self.car_is_plugged:
            return "Available" if self._transaction_id is None else "Finishing"
        if self._transaction_id is None:
            return "Preparing"
        if self.power_kw:
            return "Charging"
        return "SuspendedEVSE" if self.wants_kwh > 0 else "SuspendedEV"

    def _samples(self) -> list[Payload]:
        """Return the meter's samples of the configured measurands, or the register alone if it has none of them."""
        power_kw, unit = self.power_kw, self.power_unit
        power = f"{power_kw:.3f}" if unit == "kW" else f"{1000 * power_kw:.0f}"
        current = {
            "value": f"{1000 * power_kw / MAINS_V / self._phases:.2f}",
            "measurand": "Current.Import",
            "unit": "A",
        }
        samples = [
            {"value": f"{1000 * self._register_kwh:.0f}"},  # The register in Wh is what a bare value means.
            {"value": power, "measurand": "Power.Active.Import", "unit": unit},
            *({**current, "phase": f"L{phase + 1}"} for phase in range(self._phases)),
        ]
        wanted = self.configuration[_MEASURANDS].replace(" ", "").split(",")
        return [sample for sample in samples if sample.get("measurand", _REGISTER) in wanted] or samples[:1]

    def _get_configuration(self, request: Payload) -> Payload:
        keys = request.get("key") or list(self.configuration)
        known = [
            {"key": key, "value": value, "readonly": key not in (_INTERVAL, _MEASURANDS)}
            for key, value in self.configuration.items()
            if key in keys
        ]
        return {"configurationKey": known, "unknownKey": [key for key in keys if key not in self.configuration]}

    def _change_configuration(self, request: Payload) -> Payload:
        key, value = request["key"], request["value"]
        if key not in self.configuration:
            return {"status": "NotSupported"}
        if not isinstance(value, str) or not (key == _MEASURANDS or (key == _INTERVAL and value.isdecimal())):
            return {"status": "Rejected"}
        self.configuration[key] = value
        return {"status": "Accepted"}

    def _set_profile(self, request: Payload) -> Payload:
        fields = request["csChargingProfiles"]
        profile = ChargingProfile(request["connectorId"], fields, self._phases)
        running_id = self._transaction_id
        names_transaction = running_id is not None and fields.get("transactionId", running_id) == running_id
        fits_purpose = {
            "TxProfile": profile.connector == 1 and names_transaction,
            "TxDefaultProfile": profile.connector in (0, 1),
            "ChargePointMaxProfile": profile.connector == 0,
        }[profile.purpose]
        is_supported = profile.unit == self._rate_unit and profile.kind in ("Absolute", "Relative")
        if not (fits_purpose and is_supported and 0 <= profile.stack_level <= self._highest_stack_level):
            return {"status": "Rejected"}
        self._profiles = [*(other for other in self._profiles if not profile.replaces(other)), profile]
        return {"status": "Accepted"}

    def _clear_profiles(self, request: Payload) -> Payload:
        def is_meant(profile: ChargingProfile) -> bool:
            if "id" in request:
                return bool(request["id"] == profile.id)
            traits = {
                "connectorId": profile.connector,
                "chargingProfilePurpose": profile.purpose,
                "stackLevel": profile.stack_level,
            }
            return all(request.get(key, trait) == trait for key, trait in traits.items())

        before = self._profiles
        self._profiles = [profile for profile in before if not is_meant(profile)]
        return {"status": "Unknown" if self._profiles == before else "Accepted"}

    def _trigger(self, request: Payload) -> Payload:
        if request["requestedMessage"] not in ("BootNotification", "Heartbeat", "MeterValues", "StatusNotification"):
            return {"status": "NotImplemented"}
        self._triggered.append(request["requestedMessage"])
        return {"status": "Accepted"}
