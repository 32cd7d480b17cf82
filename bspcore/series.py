"""A time series whose samples hold until the next one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bspcore.arrays import Floats

# A sample outlives this many usual steps only as a gap: nobody knows the value there.
_GAP_STEPS = 5


@dataclass(frozen=True)
class Series:
    """Finite values at strictly ascending times, in the file's own units."""

    times_s: Floats
    """Seconds since the epoch, or since the first row if `elapsed`."""
    values: Floats
    column: str = ""
    elapsed: bool = False
    """The file gives running time and no dates."""
    zone: str | None = None
    """The one that the file's header names."""

    @cached_property
    def step_s(self) -> float:
        return float(np.median(np.diff(self.times_s))) if len(self.times_s) > 1 else 1.0

    @property
    def start_s(self) -> float:
        return float(self.times_s[0])

    @property
    def end_s(self) -> float:
        return float(self.times_s[-1]) + self.step_s

    def starting_at(self, start_s: float) -> "Series":
        return replace(self, times_s=self.times_s - self.start_s + start_s, elapsed=False)

    def at(self, times_s: Floats) -> Floats:
        """Return the value in force at each time: NaN before the series, after it and in its gaps."""
        row = np.searchsorted(self.times_s, times_s, side="right") - 1
        age_s = times_s - self.times_s[row]
        known = (row >= 0) & (times_s < self.end_s) & (age_s < _GAP_STEPS * self.step_s)
        return np.where(known, self.values[row], np.nan)

    def first_gap(self, from_s: float, until_s: float) -> tuple[float, float] | None:
        """Return the first span within these times for which a row is missing."""
        steps_s = np.diff(self.times_s)
        # A file may change its resolution part of the way, which is no gap.
        around_s = np.maximum(np.append(self.step_s, steps_s[:-1]), np.append(steps_s[1:], self.step_s))
        missing = (
            (steps_s > 1.5 * around_s[: len(steps_s)]) & (self.times_s[1:] > from_s) & (self.times_s[:-1] < until_s)
        )
        if not missing.any():
            return None
        row = int(missing.argmax())
        return float(self.times_s[row] + around_s[row]), float(self.times_s[row + 1])
