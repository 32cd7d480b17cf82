"""Charging profiles, in each of the forms that chargers take, and the order in which those are tried."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Literal, NamedTuple

from bspcore.times import DAY_S, to_iso
from hil.chargers.rpc import Payload
from hil.chargers.samples import MAINS_V

Kind = Literal["Absolute", "Relative"]
Unit = Literal["A", "W"]
Purpose = Literal["TxProfile", "TxDefaultProfile", "ChargePointMaxProfile"]

MIN_AMPERES = 6
"""A car cannot charge at less, so a lower limit is sent as 0."""
_ROUNDING = 1e-6
_EARLY_START_S = 60
"""A lease starts this long ago, so that a charger whose clock is behind obeys at once."""
_FIRST_LEASE_ID = 7101
_FIRST_DEFAULT_ID = 7102
_IDS_PER_CONNECTOR = 10


class Form(NamedTuple):
    """One way to say a limit."""

    purpose: Purpose
    is_for_whole_charger: bool
    kind: Kind
    unit: Unit
    level: int


@dataclass(frozen=True)
class Dialect:
    """What a charger last took, which is tried first. `level` is the stack level of its leases."""

    kind: Kind = "Absolute"
    unit: Unit = "A"
    level: int = 0
    default: Form | None = None
    lease: Form | None = None

    @property
    def lease_overrides_default(self) -> bool:
        """Whether a lease can allow more than the default. Of a maximum and another profile, the lower one counts."""
        return all(form is None or form.purpose != "ChargePointMaxProfile" for form in (self.default, self.lease))

    def in_other_kind(self) -> "Dialect":
        return replace(self, kind="Relative" if self.kind == "Absolute" else "Absolute")

    def default_forms(self, *, has_one_connector: bool) -> Iterator[Form]:
        """Yield the forms of a default limit, beginning with the purpose that was last taken."""
        places = _lasting_places(has_one_connector=has_one_connector)
        places.sort(key=lambda place: self.default is None or place != self.default[:2])
        for (purpose, is_for_whole_charger), kind, unit in product(places, self._kinds(), self._units()):
            yield Form(purpose, is_for_whole_charger, kind, unit, level=0)

    def lease_forms(self, *, has_one_connector: bool) -> Iterator[Form]:
        """Yield the forms of a lease. A TxProfile comes first, since the others may wear out the charger's flash.

        Those others outlast a session, so they must be `Absolute`. None may take the default profile's place.
        """
        levels = dict.fromkeys((self.level, min(self.level, 1), 0))  # Some reject the level that they advertise.
        for kind, unit, level in product(self._kinds(), self._units(), levels):
            yield Form("TxProfile", False, kind, unit, level)
        places = _lasting_places(has_one_connector=has_one_connector)
        for (purpose, is_for_whole_charger), unit, level in product(places, self._units(), levels):
            if level or self.default is None or purpose != self.default.purpose:
                yield Form(purpose, is_for_whole_charger, "Absolute", unit, level)

    def _kinds(self) -> tuple[Kind, Kind]:
        return self.kind, self.in_other_kind().kind

    def _units(self) -> tuple[Unit, Unit]:
        return self.unit, "W" if self.unit == "A" else "A"


def _lasting_places(*, has_one_connector: bool) -> list[tuple[Purpose, bool]]:
    """Return the purposes that outlast a session, each with whether it is for the whole charger.

    A profile for the whole charger cannot tell its connectors apart.
    """
    if not has_one_connector:
        return [("TxDefaultProfile", False)]
    return [("TxDefaultProfile", False), ("TxDefaultProfile", True), ("ChargePointMaxProfile", True)]


def lease_id(connector: int) -> int:
    return _FIRST_LEASE_ID + _IDS_PER_CONNECTOR * (connector - 1)


def default_id(connector: int) -> int:
    return _FIRST_DEFAULT_ID + _IDS_PER_CONNECTOR * (connector - 1)


def default_request(form: Form, connector: int, limit_kw: float, phases: int, now_s: float) -> Payload:
    """Return the SetChargingProfile for a limit that never lapses. `now_s` is on the charger's clock."""
    request = _request(form, connector, default_id(connector), limit_kw, phases)
    if form.kind == "Absolute":
        # Two days cover a clock that is set to any local time.
        request["csChargingProfiles"]["chargingSchedule"]["startSchedule"] = to_iso(math.floor(now_s - 2 * DAY_S))
    return request


class LeaseTimes(NamedTuple):
    """On the charger's clock. An `end_s` of infinity lasts as long as the session."""

    now_s: float
    end_s: float
    session_start_s: float | None


def lease_request(
    form: Form, connector: int, limit_kw: float, phases: int, transaction_id: int | None, times: LeaseTimes
) -> Payload:
    """Return the SetChargingProfile for a limit that lapses. A `Relative` one counts from its session's start."""
    request = _request(form, connector, lease_id(connector), limit_kw, phases)
    profile = request["csChargingProfiles"]
    schedule = profile["chargingSchedule"]
    if form.purpose == "TxProfile" and transaction_id is not None:
        profile["transactionId"] = transaction_id
    start_s = times.session_start_s
    if form.kind == "Absolute":
        start_s = math.floor(times.now_s) - _EARLY_START_S
        schedule["startSchedule"] = to_iso(start_s)
    if start_s is not None and times.end_s < math.inf:
        schedule["duration"] = round(times.end_s - start_s)
        if form.kind == "Absolute":
            profile["validTo"] = to_iso(round(times.end_s))
    return request


def _request(form: Form, connector: int, profile_id: int, limit_kw: float, phases: int) -> Payload:
    amperes = 1000 * limit_kw / (MAINS_V * phases)
    if amperes <= MIN_AMPERES - _ROUNDING:
        limit = 0.0
    elif form.unit == "A":
        limit = amperes
    else:
        limit = 1000 * limit_kw
    tenths = math.floor(10 * limit + _ROUNDING)  # OCPP takes one decimal, and rounding up would exceed the limit.
    period = {"startPeriod": 0, "limit": round(tenths / 10, 1), "numberPhases": phases}
    return {
        "connectorId": 0 if form.is_for_whole_charger else connector,
        "csChargingProfiles": {
            "chargingProfileId": profile_id,
            "stackLevel": form.level,
            "chargingProfilePurpose": form.purpose,
            "chargingProfileKind": form.kind,
            "chargingSchedule": {"chargingRateUnit": form.unit, "chargingSchedulePeriod": [period]},
        },
    }
