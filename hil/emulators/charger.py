"""An OCPP 1.6J charge point, which can take on each of the quirks that real ones have."""

import asyncio
import base64
import logging
import math
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import AbstractAsyncContextManager
from functools import partial

from bspcore.clock import WallClock
from hil.emulators.charger_messages import ChargerMessages, Message
from hil.emulators.charging_profile import ADVERTISED_STACK_LEVEL, ProfileStore
from hil.emulators.ocpp_link import ClientSocket, Handlers, OcppLink, Payload, web_socket
from hil.emulators.outlet import Outlet
from hil.quirks import ChargerQuirk

log = logging.getLogger(__name__)

_STEP_S = 0.25
_RETRY_S = 1.0
_LATE_BOOT_S = 8.0
_CLOCK_ERROR_S = -3600.0
_INTERVAL = "MeterValueSampleInterval"
_SLOW_INTERVAL_S = 30

Connect = Callable[[], AbstractAsyncContextManager[ClientSocket]]


class ChargerEmulator:
    """A charger with a car at one connector. It charges with or without a central system.

    Tests may change any public attribute at any time.
    """

    def __init__(
        self,
        name: str,
        password: str,
        max_kw: float,
        *,
        phases: int = 1,
        connectors: int = 1,
        quirks: Iterable[ChargerQuirk] = (),
        clock: WallClock | None = None,
    ) -> None:
        self.name = name
        self.quirks = quirks = set(quirks)
        used = 2 if ChargerQuirk.SECOND_CONNECTOR in quirks else 1
        self.outlets = [
            Outlet(number, max_kw, phases, has_car=number == used) for number in range(1, max(connectors, used) + 1)
        ]
        self.is_silent = False
        """Whether it loses calls and sends nothing, while its connection stays open."""
        self.shortest_interval_s = _SLOW_INTERVAL_S if ChargerQuirk.SLOW_METER in quirks else 1
        self._password = password
        self._clock = clock or WallClock()
        self._clock_error_s = _CLOCK_ERROR_S if ChargerQuirk.WRONG_CLOCK in quirks else 0.0
        self._interval_s = 60
        self._profiles = ProfileStore(quirks, phases)
        self._messages = ChargerMessages(quirks, self._now_s)
        self._queue: deque[tuple[Outlet, Message]] = deque()
        """Starts and stops, which wait for a connection, and the samples between them."""
        self._told_status: dict[int, str] = {}
        self._sampled_s: dict[int, float] = {}
        self._is_registered = self._is_online = False
        self._will_drop = ChargerQuirk.DROPS_CONNECTION in quirks

    @property
    def power_kw(self) -> float:
        """The true draw."""
        return sum(outlet.power_kw for outlet in self.outlets)

    def web_socket_to(self, url: str) -> Connect:
        password = self._password
        key = bytes.fromhex(password) if ChargerQuirk.HEX_KEY in self.quirks else password.encode()
        login = base64.b64encode(f"{self.name}:".encode() + key).decode()
        slash = "/" if ChargerQuirk.TRAILING_SLASH in self.quirks else ""
        answers_pings = ChargerQuirk.IGNORES_PINGS not in self.quirks
        return partial(web_socket, f"{url}/{self.name}{slash}", f"Basic {login}", answers_pings=answers_pings)

    async def run(self, connect: Connect) -> None:
        """Charge and stay connected until cancelled."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._charge())
            while True:
                try:
                    if not self.is_silent:
                        async with connect() as socket:
                            await self._converse(socket)
                except* OSError as errors:
                    log.debug("%s has no central system: %r", self.name, errors.exceptions[0])
                self._is_online = False
                await self._clock.sleep(_RETRY_S)

    def _now_s(self) -> float:
        return self._clock.now_s() + self._clock_error_s

    async def _charge(self) -> None:
        while True:
            began_s = self._now_s()
            await self._clock.sleep(_STEP_S)
            now_s = self._now_s()
            for outlet in self.outlets:
                self._start_or_stop(outlet, now_s)
                limit_kw = self._profiles.limit_kw(outlet.number, now_s, outlet.started_s or now_s)
                outlet.advance(now_s - began_s, limit_kw, now_s)
                if now_s >= self._sampled_s.get(outlet.number, -math.inf) + self._interval_s:
                    self._sample(outlet)

    def _start_or_stop(self, outlet: Outlet, now_s: float) -> None:
        """Begin a session for a car that has come, and end that of one that has left."""
        if outlet.has_car and ChargerQuirk.NEEDS_REMOTE_START not in self.quirks:
            outlet.is_authorised = True
        if outlet.can_start:
            outlet.started_s = self._sampled_s[outlet.number] = now_s
            self._queue.append((outlet, self._messages.start(outlet)))
        elif not outlet.has_car and outlet.started_s is not None:
            self._queue.extend((outlet, message) for message in self._messages.stop(outlet))
            self._profiles.clear({"connectorId": outlet.number, "chargingProfilePurpose": "TxProfile"})
            outlet.started_s = None
            outlet.is_authorised = False

    def _sample(self, outlet: Outlet) -> None:
        self._sampled_s[outlet.number] = self._now_s()
        is_kept = (self._is_online and not self.is_silent) or ChargerQuirk.REPLAYS_QUEUE in self.quirks
        if is_kept and (message := self._messages.meter_values(outlet)):
            self._queue.append((outlet, message))

    async def _converse(self, socket: ClientSocket) -> None:
        link = OcppLink(socket, lambda: self.is_silent or not self._is_registered)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(link.listen(self._handlers()))
            tasks.create_task(self._report(link))

    async def _report(self, link: OcppLink) -> None:
        """Tell the central system whatever is due, one call at a time. A reconnection brings no BootNotification."""
        if not self._is_registered:
            await self._clock.sleep(_LATE_BOOT_S if ChargerQuirk.LATE_BOOT in self.quirks else 0)
            await link.call(*self._messages.boot())
            self._is_registered = True
            for message in self._messages.after_boot():
                await link.call(*message)
        self._is_online = True
        self._told_status = {}
        while True:
            untold = [each for each in self.outlets if self._told_status.get(each.number) != each.status]
            if self.is_silent or not (untold or self._queue):
                await self._clock.sleep(_STEP_S)
            elif self._queue:
                await self._send_queued(link, *self._queue[0])
                self._queue.popleft()
            else:
                self._told_status[untold[0].number] = untold[0].status
                await link.call(*self._messages.status(untold[0]))

    async def _send_queued(self, link: OcppLink, outlet: Outlet, message: Message) -> None:
        """Send it under the id that the central system gave its transaction, which may not have been known earlier."""
        action, payload = message
        if payload.get("transactionId", 0) is None:
            payload = payload | {"transactionId": outlet.transaction_id}
        result = await link.call(action, payload)
        if action == "StartTransaction":
            outlet.transaction_id = result.get("transactionId")

    def _handlers(self) -> Handlers:
        handlers = {
            "GetConfiguration": self._get_configuration,
            "ChangeConfiguration": self._change_configuration,
            "SetChargingProfile": self._set_profile,
            "ClearChargingProfile": self._clear_profiles,
            "RemoteStartTransaction": self._remote_start,
            "TriggerMessage": self._trigger,
        }
        if ChargerQuirk.NO_TRIGGER in self.quirks:
            del handlers["TriggerMessage"]
        return handlers

    def _get_configuration(self, request: Payload) -> Payload:
        values = {
            _INTERVAL: str(self._interval_s),
            "ChargeProfileMaxStackLevel": str(ADVERTISED_STACK_LEVEL),
            "ChargingScheduleAllowedChargingRateUnit": "Power" if ChargerQuirk.WATTS_ONLY in self.quirks else "Current",
            "NumberOfConnectors": str(len(self.outlets)),
        }
        keys = request.get("key") or list(values)
        known = [{"key": key, "value": values[key], "readonly": key != _INTERVAL} for key in keys if key in values]
        return {"configurationKey": known, "unknownKey": [key for key in keys if key not in values]}

    def _change_configuration(self, request: Payload) -> Payload:
        if request["key"] != _INTERVAL:
            return {"status": "NotSupported"}
        if int(request["value"]) < self.shortest_interval_s:
            return {"status": "Rejected"}
        self._interval_s = int(request["value"])
        return {"status": "Accepted"}

    def _set_profile(self, request: Payload) -> Payload:
        if self._will_drop:
            self._will_drop = False
            raise ConnectionError("it drops the connection")
        running = {each.number: None if each.started_s is None else each.transaction_id for each in self.outlets}
        return {"status": "Accepted" if self._profiles.take(request, running) else "Rejected"}

    def _clear_profiles(self, request: Payload) -> Payload:
        return {"status": "Accepted" if self._profiles.clear(request) else "Unknown"}

    def _remote_start(self, request: Payload) -> Payload:
        waiting = [each for each in self.outlets if each.has_car and each.number == request.get("connectorId")]
        for outlet in waiting:
            outlet.is_authorised = True
        return {"status": "Accepted" if waiting else "Rejected"}

    def _trigger(self, request: Payload) -> Payload:
        if request["requestedMessage"] == "StatusNotification":
            self._told_status = {}
        elif request["requestedMessage"] == "MeterValues":
            for outlet in self.outlets:
                if request.get("connectorId", outlet.number) == outlet.number:
                    self._sample(outlet)
        else:
            return {"status": "NotImplemented"}
        return {"status": "Accepted"}
