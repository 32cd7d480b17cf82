"""An OCPP 1.6 charging profile as a charge point reads it."""

import math
from datetime import datetime
from typing import Any

from hil.emulators.plug import MAINS_V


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

    def limit_kw(self, now_s: float, plugged_at_s: float) -> float | None:
        """Return the limit, or None while none applies. A schedule without a start counts from when the car came."""
        start_s = plugged_at_s if self._start_s is None else self._start_s
        elapsed_s = now_s - start_s
        begun = [from_s for from_s in self._limits_kw if from_s <= elapsed_s]
        is_valid = self._valid_from_s <= now_s < self._valid_to_s and elapsed_s < self._duration_s
        return self._limits_kw[max(begun)] if begun and is_valid else None

    def replaces(self, other: "ChargingProfile") -> bool:
        return self.id == other.id or (self.purpose, self.stack_level) == (other.purpose, other.stack_level)


def combined_limit_kw(profiles: list[ChargingProfile], now_s: float, plugged_at_s: float) -> float:
    """Return the limit that all of a charger's profiles give together.

    Within a purpose the top level wins. A transaction's own profile hides the default, and the maximum caps both.
    """
    limits_kw = {}
    for profile in sorted(profiles, key=lambda profile: profile.stack_level):
        limit_kw = profile.limit_kw(now_s, plugged_at_s)
        if limit_kw is not None:
            limits_kw[profile.purpose] = limit_kw
    transaction_kw = limits_kw.get("TxProfile", limits_kw.get("TxDefaultProfile", math.inf))
    return min(transaction_kw, limits_kw.get("ChargePointMaxProfile", math.inf))
