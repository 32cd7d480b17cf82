"""Reads a charger's fields and meter values. Whatever cannot be read counts as missing, and the rest is kept."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, NamedTuple

MAINS_V = 230

_ABSURD = 1e12
_YEARS = range(2020, 2100)
"""A clock that shows another year has never been set."""
_ENERGY = "energy.active.import.register"
_POWER = "power.active.import"
_CURRENT = "current.import"
_TOTAL = ""
"""The phase of a value that has none."""


class MeterSample(NamedTuple):
    """What a meter showed at one moment, over all phases."""

    power_kw: float | None
    register_kwh: float | None
    """All the energy that has passed the meter."""


def number(value: Any) -> float | None:
    """Return a number that was sent as one or as text, or None."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return None
    try:
        read = float(value)
    except (ValueError, OverflowError):
        return None
    return read if abs(read) < _ABSURD else None


def whole_number(value: Any) -> int | None:
    read = number(value)
    return int(read) if read is not None and read.is_integer() else None


def stamp_s(value: Any) -> float | None:
    """Return a timestamp as seconds since the epoch, or None. One with no zone is in UTC."""
    try:
        stamp = datetime.fromisoformat(value)
    except (TypeError, ValueError):
        return None
    if stamp.year not in _YEARS:
        return None
    return (stamp if stamp.tzinfo else stamp.replace(tzinfo=UTC)).timestamp()


def objects(value: Any) -> list[dict[str, Any]]:
    """Return the objects in a list, or an object that was sent in the place of a list."""
    return [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, dict)]


class SampledValues:
    """The values that share one timestamp, which may come in several entries and even in several messages."""

    def __init__(self) -> None:
        self._by_measurand: dict[str, dict[str, float]] = {_ENERGY: {}, _POWER: {}, _CURRENT: {}}
        """In kWh, kW or kA, by phase."""

    def add(self, values: Iterable[dict[str, Any]]) -> None:
        for each in values:
            by_phase = self._by_measurand.get(str(each.get("measurand") or _ENERGY).lower())
            phase = str(each.get("phase") or _TOTAL).upper()[:2]  # L1-N is L1.
            value = number(each.get("value"))
            if by_phase is None or value is None or phase not in (_TOTAL, "L1", "L2", "L3"):
                continue
            is_in_thousands = str(each.get("unit")).lower().startswith("k")
            by_phase[phase] = max(value if is_in_thousands else value / 1000, 0.0)

    def sample(self) -> MeterSample:
        """Return their totals. If no power is among them, it is worked out from the current."""
        power_kw, current_ka = self._total(_POWER), self._total(_CURRENT)
        if power_kw is None and current_ka is not None:
            power_kw = MAINS_V * current_ka
        return MeterSample(power_kw, self._total(_ENERGY))

    def _total(self, measurand: str) -> float | None:
        by_phase = self._by_measurand[measurand]
        return by_phase.get(_TOTAL, sum(by_phase.values())) if by_phase else None
