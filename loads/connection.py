"""A charging site's connection to the grid, whose limit the chargers may share with a building.

    room    = limit - the building's present load
    assured = limit - the building's highest load

Neither is below 0 or above the limit. A building that exports counts as drawing nothing, since a cloud can end that
sooner than a car can follow.
"""

import json
import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from bspcore.errors import MalformedMessageError
from bspcore.part import Effects, Route
from bspcore.times import is_recent
from bspcore.topics import Topic

_LARGEST_KW = 1e9


class BuildingLoad(Protocol):
    """Everything behind a site's limit except its chargers."""

    peak_kw: float
    routes: Sequence[Route[Any]]

    def power_kw(self, now_s: float) -> float: ...

    def expected_kw(self, now_s: float, until_s: float) -> float:
        """Return the most that it is known to draw from now until a moment less than a minute or so ahead."""

    def problems(self, now_s: float) -> list[str]: ...


class GivenLoad:
    """A `BuildingLoad` that the portfolio gives, as a function of time."""

    def __init__(self, kw_at: Callable[[float], float], peak_kw: float) -> None:
        self.peak_kw = peak_kw
        self.routes: Sequence[Route[Any]] = ()
        self._kw_at = kw_at
        self._time_s = math.nan
        self._power_kw = peak_kw

    def power_kw(self, now_s: float) -> float:
        if now_s != self._time_s:  # The fleet and the gateway both ask each second.
            self._time_s = now_s
            self._power_kw = self._kw_at(now_s)
        return self._power_kw

    def expected_kw(self, now_s: float, until_s: float) -> float:
        return max(self.power_kw(now_s), self._kw_at(until_s))

    def problems(self, now_s: float) -> list[str]:
        return []


class MeteredLoad:
    """A `BuildingLoad` that a meter publishes. Without a measurement in the last `timeout_s`, it is at its peak.

    A payload is a bare number, or JSON with the number under `field`, in which dots lead into nested objects.
    """

    def __init__(
        self, topic: Topic[bytes], peak_kw: float, *, timeout_s: float, field: str, kw_per_unit: float = 1.0
    ) -> None:
        self.peak_kw = peak_kw
        self.routes: Sequence[Route[Any]] = (Route(topic, self._take_measurement),)
        self._topic_name = topic.name
        self._timeout_s = timeout_s
        self._field = field
        self._kw_per_unit = kw_per_unit
        self._measured_kw = peak_kw
        self._measured_s = -math.inf
        self._is_unreadable = False

    def power_kw(self, now_s: float) -> float:
        return self._measured_kw if self._is_fresh(now_s) else self.peak_kw

    def expected_kw(self, now_s: float, until_s: float) -> float:
        return self.power_kw(now_s)

    def problems(self, now_s: float) -> list[str]:
        if self._is_fresh(now_s):
            if self._measured_kw <= self.peak_kw:
                return []
            return [f"the building draws more than its stated peak of {self.peak_kw:g} kW. Check its max_kw and unit"]
        fault = f"sends no number under {self._field!r}" if self._is_unreadable else "is silent"
        return [
            f"the building's meter on {self._topic_name} {fault}, "
            f"so the building counts at its peak of {self.peak_kw:g} kW"
        ]

    def _is_fresh(self, now_s: float) -> bool:
        return is_recent(self._measured_s, now_s, self._timeout_s)

    def _take_measurement(self, payload: bytes, now_s: float) -> Effects:
        number = _number_in(payload, self._field)
        self._is_unreadable = number is None
        if number is None:
            raise MalformedMessageError(f"it is no number, and has none under {self._field!r}")
        self._measured_kw = number * self._kw_per_unit
        self._measured_s = now_s
        return ()


class SiteConnection:
    """The site's grid connection as its gateway knows it. With no `limit_kw`, there is room for any power."""

    def __init__(self, limit_kw: float | None = None, building: BuildingLoad | None = None) -> None:
        self.limit_kw = math.inf if limit_kw is None else limit_kw
        self.is_shared = building is not None
        self._building = building or GivenLoad(lambda now_s: 0.0, peak_kw=0.0)
        self.assured_kw = self._left_beside(self._building.peak_kw)
        """What is left at the building's highest load, and so what the chargers may keep drawing unattended."""
        self.routes = self._building.routes

    def building_kw(self, now_s: float) -> float:
        return self._building.power_kw(now_s)

    def room_kw(self, now_s: float) -> float:
        """Return what all chargers together may draw now."""
        return self._left_beside(self.building_kw(now_s)) if self.is_shared else self.limit_kw

    def room_until_kw(self, now_s: float, until_s: float) -> float:
        """Return the room that will last until then. Only real sites ask, where a given load is a schedule."""
        return self._left_beside(self._building.expected_kw(now_s, until_s))

    def problems(self, now_s: float) -> list[str]:
        return self._building.problems(now_s)

    def _left_beside(self, building_kw: float) -> float:
        return max(self.limit_kw - max(building_kw, 0.0), 0.0)


def _number_in(payload: bytes, field: str) -> float | None:
    """Return the number that a meter sent, even if it is in quotes, or None if there is none."""
    try:
        value = json.loads(payload)
        if isinstance(value, dict):
            for key in field.split("."):
                value = value[key]
        number = float(value)
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return None
    is_a_power = abs(number) < _LARGEST_KW and not isinstance(value, bool)
    return number if is_a_power else None
