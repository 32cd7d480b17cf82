"""The calls that an emulated charger makes, as its quirks shape them."""

from collections.abc import Callable, Collection
from datetime import UTC, datetime

from hil.emulators.ocpp_link import Payload
from hil.emulators.outlet import Outlet
from hil.quirks import ChargerQuirk

CARD_ID = "04A1B2C3D4E5F6"
_OVERLONG_CARD_ID = CARD_ID + "0718293"
_OVERLONG_SERIAL_NUMBER = "EMULATOR-00000000000000001"

Message = tuple[str, Payload]
"""An action and its payload. A `transactionId` of None is filled in when it is sent."""


class ChargerMessages:
    """Builds one charger's calls, each stamped by `now_s`."""

    def __init__(self, quirks: Collection[ChargerQuirk], now_s: Callable[[], float]) -> None:
        self._quirks = quirks
        self._now_s = now_s

    def boot(self) -> Message:
        payload = {"chargePointVendor": "flexbsp", "chargePointModel": "emulator"}
        if ChargerQuirk.BREAKS_SCHEMA in self._quirks:
            payload["chargePointSerialNumber"] = _OVERLONG_SERIAL_NUMBER
        return "BootNotification", payload

    def after_boot(self) -> list[Message]:
        if ChargerQuirk.VENDOR_MESSAGES not in self._quirks:
            return []
        return [
            ("DataTransfer", {"vendorId": "example.invalid"}),
            ("SecurityEventNotification", {"type": "StartupOfTheDevice", **self._stamp()}),
            ("FirmwareStatusNotification", {"status": "Idle"}),
            ("DiagnosticsStatusNotification", {"status": "Idle"}),
        ]

    def status(self, outlet: Outlet) -> Message:
        payload = {"connectorId": outlet.number, "errorCode": "NoError", "status": outlet.status}
        return "StatusNotification", payload | self._stamp()

    def start(self, outlet: Outlet) -> Message:
        card_id = _OVERLONG_CARD_ID if ChargerQuirk.BREAKS_SCHEMA in self._quirks else CARD_ID
        payload = {"connectorId": outlet.number, "idTag": card_id, "meterStart": round(1000 * outlet.register_kwh)}
        return "StartTransaction", payload | self._stamp()

    def stop(self, outlet: Outlet) -> list[Message]:
        """Return the StopTransaction, and any sample that follows it. The outlet still shows its last power."""
        payload = {"transactionId": None, "meterStop": round(1000 * outlet.register_kwh), "reason": "EVDisconnected"}
        late = self.meter_values(outlet) if ChargerQuirk.LATE_SAMPLES in self._quirks else None
        return [("StopTransaction", payload | self._stamp()), *([late] if late else [])]

    def meter_values(self, outlet: Outlet) -> Message | None:
        """Return a sample, or None if this charger would send none now."""
        quirks = self._quirks
        is_idle = outlet.started_s is None
        if ChargerQuirk.NO_METER in quirks or (is_idle and ChargerQuirk.IDLE_TRANSACTION not in quirks):
            return None
        if ChargerQuirk.SILENT_WHEN_FULL in quirks and outlet.status == "SuspendedEV":
            return None
        values = outlet.sampled_values(quirks)
        groups = [[value] for value in values] if ChargerQuirk.SPLIT_SAMPLES in quirks else [values]
        entries = [{"sampledValue": group, **self._stamp()} for group in groups]
        is_bare = ChargerQuirk.BREAKS_SCHEMA in quirks and len(entries) == 1
        payload: Payload = {"connectorId": outlet.number, "meterValue": entries[0] if is_bare else entries}
        if is_idle:
            payload["transactionId"] = 0
        elif ChargerQuirk.NO_TRANSACTION_ID not in quirks:
            payload["transactionId"] = None
        return "MeterValues", payload

    def _stamp(self) -> Payload:
        return {"timestamp": datetime.fromtimestamp(self._now_s(), UTC).isoformat(timespec="seconds")}
