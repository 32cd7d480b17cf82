"""What one connector draws, by its meter's samples and their own times."""

import math
from collections import deque
from typing import NamedTuple

from bspcore.times import HOUR_S
from hil.chargers.samples import MeterSample

_LONGEST_WINDOW_S = 120.0
_STAMP_ERROR_S = 1.0
_COARSEST_STEP_WH = 100
_ABSURD_RATIO = 5.0
"""A sample that shows this many times the connector's rating is a mistake, such as a wrong unit."""


class MeteredRange(NamedTuple):
    least_kw: float
    most_kw: float


class _Register(NamedTuple):
    time_s: float
    energy_kwh: float


class Meter:
    """One connector's meter. Samples that are older than the newest are dropped.

    Where it gives only energy, two readings dt apart show that the mean power between them was within

        (dE - step) / (dt + 1 s)   to   (dE + step) / (dt - 1 s)

    in which `step` is the register's resolution. The power is taken over the longest window, up to two minutes, in
    which all these ranges overlap. That is short after a large change, and long enough to be exact while steady.
    """

    def __init__(self, rated_kw: float) -> None:
        self.power_kw = 0.0
        self.time_s = -math.inf
        """When that power was last known to be true."""
        self.counted_kwh = 0.0
        """The energy that it has been seen to pass."""
        self.has_sampled = self.gives_only_energy = False
        self._least_kw = 0.0
        self._rated_kw = rated_kw
        self._newest_s = -math.inf
        self._power_given_s = -math.inf
        self._last_register: _Register | None = None
        self._window: deque[_Register] = deque()
        self._step_wh = _COARSEST_STEP_WH

    def note(self, sample: MeterSample, time_s: float) -> None:
        if time_s < self._newest_s:
            return
        self.has_sampled |= sample != MeterSample(None, None)
        previous_s, self._newest_s = self._newest_s, time_s
        if sample.register_kwh is not None:
            self._note_register(_Register(time_s, sample.register_kwh))
        gives_power = time_s - self._power_given_s <= _LONGEST_WINDOW_S  # Some send a bare register now and then.
        if sample.power_kw is not None and sample.power_kw < _ABSURD_RATIO * self._rated_kw:
            if self._last_register is None:
                self.counted_kwh += self.power_kw * min(time_s - previous_s, _LONGEST_WINDOW_S) / HOUR_S
            self.gives_only_energy = False
            self.power_kw = sample.power_kw
            self.time_s = self._power_given_s = time_s
        elif sample.register_kwh is not None and len(self._window) > 1 and not gives_power:
            self.gives_only_energy = True
            self._least_kw, self.power_kw = self._power_by_energy_kw()
            self.time_s = time_s

    def note_standstill(self, time_s: float) -> None:
        """Record that the charger's status says that nothing flows from now on."""
        self.power_kw = 0.0
        self.time_s = time_s
        self._newest_s = max(self._newest_s, math.floor(time_s))
        self._window.clear()

    def note_clock_set_back(self, now_s: float) -> None:
        """Forget times that now lie in the future, for which every new sample would be dropped."""
        if now_s < self._newest_s - _STAMP_ERROR_S:
            self.time_s = self._newest_s = self._power_given_s = -math.inf
            self._last_register = None
            self._window.clear()

    def power_under_kw(self, limit_kw: float) -> float:
        """Return the power by the register, which is above this limit only if the readings leave no doubt."""
        return min(self.power_kw, max(limit_kw, self._least_kw))

    def range_since(self, since_s: float) -> MeteredRange | None:
        """Return the power that the samples show if only those since then count, or None if they show none."""
        if self.time_s < since_s:
            return None
        if not self.gives_only_energy or self.time_s > self._newest_s:
            return MeteredRange(self.power_kw, self.power_kw)
        first = next((each for each in self._window if each.time_s >= since_s), None)
        return None if first is None else self._range_from(first)

    def _note_register(self, register: _Register) -> None:
        window, last = self._window, self._last_register or register
        self._last_register = register
        used_kwh = register.energy_kwh - last.energy_kwh
        most_kwh = _ABSURD_RATIO * self._rated_kw * (register.time_s - last.time_s) / HOUR_S + _COARSEST_STEP_WH / 1000
        if 0 <= used_kwh <= most_kwh:
            self.counted_kwh += used_kwh
            self._step_wh = math.gcd(self._step_wh, round(1000 * used_kwh))
        else:  # The register was reset, or counts from somewhere else now.
            window.clear()
        if window and window[-1].time_s == register.time_s:
            window.pop()
        window.append(register)
        while len(window) > 2 and window[0].time_s < register.time_s - _LONGEST_WINDOW_S:
            window.popleft()

    def _range_from(self, first: _Register) -> MeteredRange:
        last = self._window[-1]
        used_kwh, step_kwh = last.energy_kwh - first.energy_kwh, self._step_wh / 1000
        span_s = last.time_s - first.time_s
        least_kw = max(used_kwh - step_kwh, 0.0) * HOUR_S / (span_s + _STAMP_ERROR_S)
        if span_s <= _STAMP_ERROR_S:
            return MeteredRange(least_kw, math.inf)
        return MeteredRange(least_kw, (used_kwh + step_kwh) * HOUR_S / (span_s - _STAMP_ERROR_S))

    def _power_by_energy_kw(self) -> tuple[float, float]:
        """Return the least that the power can be, and the most likely."""
        *earlier, last = self._window
        least_kw, most_kw, power_kw = 0.0, self._rated_kw, 0.0
        for first in reversed(earlier):
            allowed = self._range_from(first)
            if first is not earlier[-1] and (allowed.least_kw > most_kw or allowed.most_kw < least_kw):
                break
            least_kw = max(least_kw, allowed.least_kw)
            most_kw = max(min(most_kw, allowed.most_kw), least_kw)
            power_kw = (last.energy_kwh - first.energy_kwh) * HOUR_S / (last.time_s - first.time_s)
        return least_kw, min(max(power_kw, least_kw), most_kw)
