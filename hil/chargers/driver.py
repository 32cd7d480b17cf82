"""The central system's side of one connection: it prepares the charger, and then keeps it limited and metered."""

import asyncio
import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from bspcore.clock import WallClock
from bspcore.times import is_recent
from hil.chargers.charger import LinkState, RealCharger
from hil.chargers.connector import PREPARING, Connector
from hil.chargers.inbox import Inbox
from hil.chargers.limiter import Limiter
from hil.chargers.limits import HeldLease, LeaseLengths
from hil.chargers.rpc import Payload, Rpc, Socket
from hil.chargers.samples import number, objects, whole_number
from hil.devices import MOST_CONNECTORS
from hil.quirks import ChargerQuirk

_BOOT_WAIT_S = 5.0
"""A charger that has only lost its connection sends no BootNotification, and may say nothing at all."""
_CHECK_EVERY_S = 0.2
_SHORT_TIMEOUT_S = 4.0
"""For calls that a charger need not support, and that must not hold up its limits."""
_QUIET_S = 17.0
_DEAD_S = 60.0
_METER_INTERVALS_S = (2, 5, 10, 15, 30, 60)
_POLL_EVERY_S = 10.0
_TIME_EVERY_S = 6.0
_TIME_REQUESTS = 3
_START_EVERY_S = 30.0
_REMOTE_START_TAG = "flexbsp"

_UNITS = "ChargingScheduleAllowedChargingRateUnit"
_STACK_LEVEL = "ChargeProfileMaxStackLevel"
_CONNECTORS = "NumberOfConnectors"
_INTERVAL = "MeterValueSampleInterval"


class ChargerDriver:
    """Runs one connection to a charger. Its `limiter` is there while the charger is ready for profiles."""

    def __init__(
        self,
        charger: RealCharger,
        socket: Socket,
        clock: WallClock,
        lengths: LeaseLengths,
        remember: Callable[[], None],
    ) -> None:
        self.limiter: Limiter | None = None
        self._charger = charger
        self._clock = clock
        self._rpc = Rpc(charger.name, socket)
        self._inbox = Inbox(charger, clock)
        self._new_limiter = partial(Limiter, charger, self._rpc, clock, lengths, remember)
        self._can_trigger = True
        self._polled_s: dict[int, float] = {}
        self._time_asked_s: list[float] = []
        self._started_s: dict[int, float] = {}

    async def run(self) -> None:
        """Return when the connection has ended, or has carried nothing for a minute."""
        charger = self._charger
        charger.link = LinkState.PREPARING
        self._note_frame()
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._rpc.listen(self._inbox.answer, self._note_frame))
                tasks.create_task(self._drive_after_each_boot())
        except* ConnectionError:
            if self.limiter and self.limiter.is_sending:
                charger.quirks.add(ChargerQuirk.DROPS_CONNECTION)
        finally:
            self.limiter = None
            charger.link = LinkState.DOWN

    def _note_frame(self) -> None:
        self._charger.heard_s = self._clock.now_s()

    async def _drive_after_each_boot(self) -> None:
        """Start afresh at each BootNotification, since calls before it may have been dropped, and profiles lost."""
        charger, has_booted = self._charger, self._inbox.has_booted
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._inbox.has_called.wait(), _BOOT_WAIT_S)
        while True:
            if has_booted.is_set():
                has_booted.clear()
                for connector in charger.connectors.values():
                    connector.limits.default_kw = math.inf
                    connector.limits.lease = HeldLease()
            async with asyncio.TaskGroup() as tasks:
                driving = tasks.create_task(self._drive())
                await has_booted.wait()
                driving.cancel()

    async def _drive(self) -> None:
        charger = self._charger
        self.limiter = None
        charger.link = LinkState.PREPARING
        await self._read_configuration()
        self._can_trigger = True
        await self._trigger({"requestedMessage": "StatusNotification"})
        self._can_trigger = True  # It may yet send meter values on request.
        await self._set_meter_interval()
        self.limiter = limiter = self._new_limiter()
        charger.link = LinkState.READY
        while True:
            await self._clock.sleep(_CHECK_EVERY_S)
            await limiter.send_what_is_due()
            for connector in list(charger.connectors.values()):
                await self._start_if_waiting(connector)
                await self._poll_if_slow(connector)
            await self._ask_the_time_if_in_doubt()
            await self._check_that_it_answers()

    async def _read_configuration(self) -> None:
        """Learn what the charger says that it can do. Its measurands are left alone, since probing reboots some."""
        charger = self._charger
        values = await self._configuration({"key": [_UNITS, _STACK_LEVEL, _CONNECTORS, _INTERVAL]})
        values = values or await self._configuration({})  # Some take fewer keys at once.
        if units := values.get(_UNITS, "").lower():
            takes_amperes = "current" in units or "a" in units.replace(" ", "").split(",")
            if not takes_amperes:
                charger.dialect = replace(charger.dialect, unit="W")
        if charger.dialect.lease is None:
            charger.dialect = replace(charger.dialect, level=max(whole_number(values.get(_STACK_LEVEL)) or 0, 0))
        for each in range(1, min(whole_number(values.get(_CONNECTORS)) or 0, MOST_CONNECTORS) + 1):
            charger.connector(each)
        charger.set_interval_s = max(number(values.get(_INTERVAL)) or 0, 0) or None

    async def _configuration(self, request: Payload) -> dict[str, str]:
        answer = await self._rpc.call("GetConfiguration", request, _SHORT_TIMEOUT_S)
        self._charger.unanswered = self._charger.unanswered + 1 if answer is None else 0
        entries = objects((answer or {}).get("configurationKey"))
        return {str(entry.get("key")): str(entry.get("value") or "") for entry in entries}

    async def _set_meter_interval(self) -> None:
        """Ask for the shortest interval that the charger takes."""
        charger = self._charger
        for interval_s in _METER_INTERVALS_S:
            if charger.set_interval_s and charger.set_interval_s <= interval_s:
                break
            request = {"key": _INTERVAL, "value": str(interval_s)}
            answer = await self._rpc.call("ChangeConfiguration", request, _SHORT_TIMEOUT_S)
            if answer is None or answer.get("status") in ("RebootRequired", "NotSupported"):
                break
            if answer.get("status") == "Accepted":
                charger.set_interval_s = interval_s
        if (charger.set_interval_s or 0) > _POLL_EVERY_S:
            charger.quirks.add(ChargerQuirk.SLOW_METER)

    async def _trigger(self, request: Payload) -> None:
        answer = await self._rpc.call("TriggerMessage", request, _SHORT_TIMEOUT_S)
        self._can_trigger = bool(answer and answer.get("status") == "Accepted")
        if not self._can_trigger:
            self._charger.quirks.add(ChargerQuirk.NO_TRIGGER)

    async def _poll_if_slow(self, connector: Connector) -> None:
        """Ask for a sample if the last one is old."""
        now_s = self._clock.now_s()
        last_s = max(connector.meter.time_s, connector.session_known_s, self._polled_s.get(connector.number, -math.inf))
        if self._can_trigger and connector.session and not is_recent(last_s, now_s, _POLL_EVERY_S):
            self._polled_s[connector.number] = now_s
            await self._trigger({"requestedMessage": "MeterValues", "connectorId": connector.number})

    async def _ask_the_time_if_in_doubt(self) -> None:
        """Ask for a status, for its timestamp. A charger whose clock is behind would put its leases off."""
        now_s, asked_s = self._clock.now_s(), self._time_asked_s
        is_due = len(asked_s) < _TIME_REQUESTS and not (asked_s and is_recent(asked_s[-1], now_s, _TIME_EVERY_S))
        if self._can_trigger and self._charger.clock.is_in_doubt and is_due:
            asked_s.append(now_s)
            await self._trigger({"requestedMessage": "StatusNotification"})

    async def _start_if_waiting(self, connector: Connector) -> None:
        charger, now_s = self._charger, self._clock.now_s()
        if connector.session or connector.status != PREPARING:
            return
        if not charger.settings.remote_start:
            if connector.is_left_waiting(now_s):
                charger.quirks.add(ChargerQuirk.NEEDS_REMOTE_START)
        elif not is_recent(self._started_s.get(connector.number, -math.inf), now_s, _START_EVERY_S):
            self._started_s[connector.number] = now_s
            request = {"connectorId": connector.number, "idTag": _REMOTE_START_TAG}
            answer = await self._rpc.call("RemoteStartTransaction", request, _SHORT_TIMEOUT_S)
            if answer and answer.get("status") == "Accepted":
                charger.quirks.add(ChargerQuirk.NEEDS_REMOTE_START)

    async def _check_that_it_answers(self) -> None:
        """Ask a quiet charger something harmless. A WebSocket ping would not do, since some never answer one."""
        charger, now_s = self._charger, self._clock.now_s()
        if charger.unanswered and not is_recent(charger.heard_s, now_s, _DEAD_S):
            raise ConnectionError
        if charger.unanswered or not is_recent(charger.heard_s, now_s, _QUIET_S):
            await self._configuration({"key": [_INTERVAL]})
