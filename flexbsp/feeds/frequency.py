"""Brings the grid's frequency to the parts that measure it themselves. It passes over no network."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from bspcore.errors import MalformedMessageError
from bspcore.messages import Frequency
from bspcore.part import Effects, Part, Route
from bspcore.series import Series
from bspcore.times import from_iso, is_recent
from bspcore.topics import OperatorTopics

Sampler = Callable[[float], float | None]
"""Gives the value at a time that has come, or None if it is unknown."""

_ROUNDING_S = 1e-3
"""Ticks at tenths of a second are not exact in floating point, and must not miss their sample."""
_FRESH_S = 5.0


def sampler_of(series: Series) -> Sampler:
    """Return the sampler of a recorded series."""

    def value_at(time_s: float) -> float | None:
        value = float(series.at(np.array([time_s + _ROUNDING_S]))[0])
        return None if math.isnan(value) else value

    return value_at


class FrequencyMeter(Part):
    """Measures the frequency for one part, and hands each sample to its `sense` after a delay.

    It samples `signal`. Without one, as for a daemon's simulated loads, it listens to the frequency topic.
    """

    def __init__(self, site: str, listener: Part, delay_s: float, signal: Sampler | None, rate_hz: int) -> None:
        self.name = f"{listener.name}/meter"
        self.ticks_per_s = rate_hz
        self._listener = listener
        self._delay_s = delay_s
        self._signal = signal
        self._queue: deque[tuple[float, float]] = deque()
        if signal is None:
            self.routes = (Route(OperatorTopics(site).frequency, self._take_frequency),)

    def tick(self, now_s: float) -> Effects:
        return self._pass_on(self._signal(now_s) if self._signal else None, now_s)

    def _take_frequency(self, frequency: Frequency, now_s: float) -> Effects:
        try:
            is_fresh = is_recent(from_iso(frequency.time), now_s, _FRESH_S)
        except ValueError as error:
            raise MalformedMessageError(str(error)) from error
        return self._pass_on(frequency.hz if is_fresh else None, now_s)

    def _pass_on(self, hz: float | None, now_s: float) -> Effects:
        """Queue a new sample, and hand the listener the newest one whose delay has passed."""
        queue, due_hz = self._queue, None
        if hz is not None:
            queue.append((now_s, hz))
        while queue and not 0 <= now_s - queue[0][0] < self._delay_s - _ROUNDING_S:
            due_hz = queue.popleft()[1]
        return () if due_hz is None else self._listener.sense(due_hz, now_s)
