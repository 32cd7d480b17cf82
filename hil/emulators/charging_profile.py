"""OCPP 1.6 charging profiles, as a charge point reads and keeps them."""

import math
from collections.abc import Collection, Mapping
from datetime import datetime
from typing import Any

from hil.emulators.plug import MAINS_V
from hil.quirks import ChargerQuirk

ADVERTISED_STACK_LEVEL = 3


def _epoch_s(text: str | None, default_s: float) -> float:
    return default_s if text is None else datetime.fromisoformat(text).timestamp()


class ChargingProfile:
    """A schedule of limits, with its purpose, its stack level and the time for which it is valid."""

    def __init__(self, connector: int, fields: dict[str, Any], phases: int) -> None:
        """Raise KeyError, TypeError or ValueError if a field is missing or unreadable."""
        schedule = fields["chargingSchedule"]
        self.connector = connector
        self.id: int = fields["chargingProfileId"]
        self.stack_level = int(fields["stackLevel"])
        self.purpose: str = fields["chargingProfilePurpose"]
        self.kind: str = fields["chargingProfileKind"]
        self.unit: str = schedule["chargingRateUnit"]
        self._valid_from_s = _epoch_s(fields.get("validFrom"), -math.inf)
        self._valid_to_s = _epoch_s(fields.get("validTo"), math.inf)
        is_anchored = self.kind == "Absolute" and "startSchedule" in schedule
        self._start_s = _epoch_s(schedule["startSchedule"], 0.0) if is_anchored else None
        self._duration_s = float(schedule.get("duration", math.inf))
        self._limits_kw: dict[int, float] = {}
        """The limits, by the second of the schedule from which each applies."""
        for period in schedule["chargingSchedulePeriod"]:
            watts_per_unit = MAINS_V * min(phases, period.get("numberPhases", 3)) if self.unit == "A" else 1
            self._limits_kw[int(period["startPeriod"])] = float(period["limit"]) * watts_per_unit / 1000

    def limit_kw(self, now_s: float, started_s: float) -> float | None:
        """Return the limit, or None while none applies. A schedule without a start counts from the session's."""
        start_s = started_s if self._start_s is None else self._start_s
        elapsed_s = now_s - start_s
        begun = [from_s for from_s in self._limits_kw if from_s <= elapsed_s]
        is_valid = self._valid_from_s <= now_s < self._valid_to_s and elapsed_s < self._duration_s
        return self._limits_kw[max(begun)] if begun and is_valid else None

    def replaces(self, other: "ChargingProfile") -> bool:
        place = (self.connector, self.purpose, self.stack_level)
        return self.id == other.id or place == (other.connector, other.purpose, other.stack_level)


def combined_limit_kw(profiles: list[ChargingProfile], now_s: float, started_s: float) -> float:
    """Return the limit that all of a connector's profiles give together.

    Within a purpose the top level wins. A transaction's own profile hides the default, and the maximum caps both.
    """
    limits_kw = {}
    for profile in sorted(profiles, key=lambda profile: (profile.stack_level, profile.connector)):
        limit_kw = profile.limit_kw(now_s, started_s)
        if limit_kw is not None:
            limits_kw[profile.purpose] = limit_kw
    transaction_kw = limits_kw.get("TxProfile", limits_kw.get("TxDefaultProfile", math.inf))
    return min(transaction_kw, limits_kw.get("ChargePointMaxProfile", math.inf))


class ProfileStore:
    """The profiles that a charger holds. Its quirks decide which it takes, and which of those it obeys."""

    def __init__(self, quirks: Collection[ChargerQuirk], phases: int) -> None:
        self._quirks = quirks
        self._phases = phases
        self._profiles: list[ChargingProfile] = []

    def limit_kw(self, connector: int, now_s: float, started_s: float) -> float:
        if ChargerQuirk.IGNORES_LIMITS in self._quirks:
            return math.inf
        ignored_kind = "Absolute" if ChargerQuirk.IGNORES_ABSOLUTE in self._quirks else None
        obeyed = [each for each in self._profiles if each.connector in (0, connector) and each.kind != ignored_kind]
        return combined_limit_kw(obeyed, now_s, started_s)

    def take(self, request: dict[str, Any], transaction_ids: Mapping[int, int | None]) -> bool:
        """Store a SetChargingProfile if it is acceptable. `transaction_ids` has each connector's, or None."""
        fields = request["csChargingProfiles"]
        profile = ChargingProfile(request["connectorId"], fields, self._phases)
        running_id = transaction_ids.get(profile.connector)
        fits_purpose = {
            "TxProfile": running_id is not None and fields.get("transactionId", running_id) == running_id,
            "TxDefaultProfile": profile.connector == 0 or profile.connector in transaction_ids,
            "ChargePointMaxProfile": profile.connector == 0,
        }[profile.purpose]
        if not fits_purpose or self._refuses(profile):
            return False
        self._profiles = [*(other for other in self._profiles if not profile.replaces(other)), profile]
        return True

    def clear(self, request: dict[str, Any]) -> bool:
        """Remove those that a ClearChargingProfile names, and return whether there were any."""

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
        return self._profiles != before

    def _refuses(self, profile: ChargingProfile) -> bool:
        quirks = self._quirks
        is_refused_with = {
            ChargerQuirk.REFUSES_LIMITS: True,
            ChargerQuirk.ABSOLUTE_ONLY: profile.kind != "Absolute",
            ChargerQuirk.RELATIVE_ONLY: profile.kind != "Relative",
            ChargerQuirk.LOW_STACK_LEVEL: profile.stack_level > 0,
            ChargerQuirk.NO_SESSION_PROFILE: profile.purpose == "TxProfile",
            ChargerQuirk.NO_DEFAULT_PROFILE: profile.purpose != "TxProfile",
        }
        has_wrong_unit = profile.unit != ("W" if ChargerQuirk.WATTS_ONLY in quirks else "A")
        has_wrong_level = not 0 <= profile.stack_level <= ADVERTISED_STACK_LEVEL
        return has_wrong_unit or has_wrong_level or any(is_refused_with.get(quirk) for quirk in quirks)
