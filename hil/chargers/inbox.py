"""Answers a charger's own calls, and records what they say. No field is required, and none is ever logged."""

import asyncio
import math
from collections import Counter
from collections.abc import Callable

from ocpp.messages import MessageType

from bspcore.clock import Clock
from bspcore.times import to_iso
from hil.chargers.charger import RealCharger
from hil.chargers.connector import Connector
from hil.chargers.rpc import Payload, fits_schema
from hil.chargers.samples import SampledValues, objects, stamp_s, whole_number
from hil.devices import MOST_CONNECTORS
from hil.quirks import ChargerQuirk

_HEARTBEAT_EVERY_S = 15
_CHECKED_OF_EACH_ACTION = 3
"""Only the testbench cares whether a charger keeps to the schema, and checking every message would tax a Pi."""
_LATE_BOOT_S = 2.0
_QUEUED_AFTER_S = 10.0
_WRONG_CLOCK_S = 10.0
_ID_COUNT = 2**31 - 1
"""A transaction's id must fit a signed 32-bit integer."""
_ACCEPTED = {"status": "Accepted"}
_NOTIFICATIONS = (
    "DiagnosticsStatusNotification",
    "FirmwareStatusNotification",
    "LogStatusNotification",
    "SecurityEventNotification",
    "SignedFirmwareStatusNotification",
)


class Inbox:
    """The calls that come over one connection."""

    def __init__(self, charger: RealCharger, clock: Clock) -> None:
        self.has_called = asyncio.Event()
        self.has_booted = asyncio.Event()
        """Set at each BootNotification, for whoever has to start again then."""
        self._charger = charger
        self._clock = clock
        self._connected_s = clock.now_s()
        self._counts: Counter[str] = Counter()
        self._sampled: dict[int, tuple[float, SampledValues]] = {}
        """By connector: its last sample's time, and the values that have come for it."""
        self._last_entry_s = -math.inf
        self._handlers: dict[str, Callable[[Payload, float], Payload]] = {
            "Authorize": lambda payload, now_s: {"idTagInfo": _ACCEPTED},
            "BootNotification": self._boot,
            "DataTransfer": self._data_transfer,
            "Heartbeat": lambda payload, now_s: {"currentTime": to_iso(round(now_s))},
            "MeterValues": self._meter_values,
            "StartTransaction": self._start,
            "StatusNotification": self._status,
            "StopTransaction": self._stop,
            **dict.fromkeys(_NOTIFICATIONS, self._notification),
        }

    def answer(self, action: str, payload: Payload) -> Payload | None:
        """Return a call's result, or None if no central system has such an action."""
        handler = self._handlers.get(action)
        if handler is None:
            return None
        self._counts[action] += 1
        if self._counts[action] <= _CHECKED_OF_EACH_ACTION and not fits_schema(MessageType.Call, action, payload):
            self._charger.quirks.add(ChargerQuirk.BREAKS_SCHEMA)
        self.has_called.set()
        return handler(payload, self._clock.now_s())

    def _boot(self, payload: Payload, now_s: float) -> Payload:
        if self._counts.total() == 1 and now_s - self._connected_s > _LATE_BOOT_S:
            self._charger.quirks.add(ChargerQuirk.LATE_BOOT)
        self.has_booted.set()
        return _ACCEPTED | {"currentTime": to_iso(round(now_s)), "interval": _HEARTBEAT_EVERY_S}

    def _data_transfer(self, payload: Payload, now_s: float) -> Payload:
        return self._notification(payload, now_s) | {"status": "UnknownVendorId"}

    def _notification(self, payload: Payload, now_s: float) -> Payload:
        self._charger.quirks.add(ChargerQuirk.VENDOR_MESSAGES)
        return {}

    def _status(self, payload: Payload, now_s: float) -> Payload:
        if connector := self._connector_in(payload):
            self._time_of(payload, now_s)  # Only to learn its clock. A status is sent when it holds.
            status = connector.status
            connector.note_status(str(payload.get("status")), now_s)
            if connector.status != status:  # Many chargers pause their samples with their status.
                self._sampled.pop(connector.number, None)
        return {}

    def _start(self, payload: Payload, now_s: float) -> Payload:
        connector = self._connector_in(payload)
        # An id made from the time needs no counter that outlasts a restart.
        moment = round(now_s) + self._counts["StartTransaction"]
        transaction_id = (moment * MOST_CONNECTORS + (connector.number if connector else 0)) % _ID_COUNT + 1
        if connector:
            connector.note_start(transaction_id, self._time_of(payload, now_s), now_s)
        return {"transactionId": transaction_id, "idTagInfo": _ACCEPTED}

    def _stop(self, payload: Payload, now_s: float) -> Payload:
        time_s = self._time_of(payload, now_s)
        for connector in self._charger.connectors.values():
            connector.note_stop(whole_number(payload.get("transactionId")), time_s)
        return {}

    def _meter_values(self, payload: Payload, now_s: float) -> Payload:
        named_id = whole_number(payload.get("transactionId"))
        transaction_id = named_id if named_id is not None and 0 < named_id <= _ID_COUNT else None
        connector = self._connector_in(payload) or self._connector_with(transaction_id)
        if connector is None:
            return {}
        if named_id == 0 and connector.session is None:
            self._charger.quirks.add(ChargerQuirk.IDLE_TRANSACTION)
        elif named_id is None and connector.session is not None:
            self._charger.quirks.add(ChargerQuirk.NO_TRANSACTION_ID)
        elif transaction_id is not None and connector.has_ended(transaction_id):
            self._charger.quirks.add(ChargerQuirk.LATE_SAMPLES)
        for entry in objects(payload.get("meterValue")):
            self._take_entry(connector, entry, transaction_id, now_s)
        return {}

    def _take_entry(self, connector: Connector, entry: Payload, transaction_id: int | None, now_s: float) -> None:
        charger = self._charger
        time_s = self._time_of(entry, now_s)
        last_s, values = self._sampled.get(connector.number, (None, SampledValues()))
        if last_s == time_s:
            charger.quirks.add(ChargerQuirk.SPLIT_SAMPLES)
        else:
            values = SampledValues()
        if last_s is not None and last_s < time_s:
            charger.note_gap(time_s - last_s)
            if now_s - time_s > _QUEUED_AFTER_S and now_s - self._last_entry_s < (time_s - last_s) / 2:
                charger.quirks.add(ChargerQuirk.REPLAYS_QUEUE)
        self._last_entry_s = now_s
        values.add(objects(entry.get("sampledValue")))
        self._sampled[connector.number] = (time_s, values)
        connector.note_sample(values.sample(), transaction_id, time_s, now_s)
        if connector.meter.gives_only_energy:
            charger.quirks.add(ChargerQuirk.ENERGY_ONLY)

    def _time_of(self, fields: Payload, now_s: float) -> float:
        clock = self._charger.clock
        time_s = clock.ours_s(stamp_s(fields.get("timestamp")), now_s)
        if abs(clock.behind_s) > _WRONG_CLOCK_S:
            self._charger.quirks.add(ChargerQuirk.WRONG_CLOCK)
        return time_s

    def _connector_in(self, payload: Payload) -> Connector | None:
        """Return the connector that a call names. Number 0 is the charger as a whole."""
        number = whole_number(payload.get("connectorId"))
        return self._charger.connector(number) if number and 1 <= number <= MOST_CONNECTORS else None

    def _connector_with(self, transaction_id: int | None) -> Connector | None:
        for connector in self._charger.connectors.values():
            if transaction_id and connector.session and connector.session.transaction_id == transaction_id:
                return connector
        return None
