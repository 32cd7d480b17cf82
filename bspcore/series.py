"""A time series whose samples hold until the next one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bspcore.arrays import Floats

_GAP_STEPS = 5
"""A sample holds for at most this many usual steps. After that, nobody knows the value."""
_MISSING_ROW_STEPS = 1.5
"""A step this many times as long as those on either side of it has lost a row."""


@dataclass(frozen=True)
class Series:
    """One column of a data file: finite values at strictly ascending times, in the file's own units."""

    times_s: Floats
    """Seconds since the epoch, or since the first row if `elapsed`."""
    values: Floats
    column: str = ""
    elapsed: bool = False
    """The file gives running time and no dates."""
    zone: str | None = None
    """The time zone that the file's header names."""

    @cached_property
    def step_s(self) -> float:
        """The usual time between two samples, which is their median."""
        return float(np.median(np.diff(self.times_s))) if len(self.times_s) > 1 else 1.0

    @property
    def start_s(self) -> float:
        return float(self.times_s[0])

    @property
    def end_s(self) -> float:
        """When the last sample stops holding, one usual step after its time."""
        return float(self.times_s[-1]) + self.step_s

    def starting_at(self, start_s: float) -> "Series":
        """Return the same series, moved so that its first sample is at this time."""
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
        before_s = np.append(self.step_s, steps_s[:-1])
        after_s = np.append(steps_s[1:], self.step_s)
        around_s = np.maximum(before_s, after_s)
        is_long = steps_s > _MISSING_ROW_STEPS * around_s[: len(steps_s)]
        is_within = (self.times_s[1:] > from_s) & (self.times_s[:-1] < until_s)
        missing = is_long & is_within
        if not missing.any():
            return None
        row = int(missing.argmax())
        return float(self.times_s[row] + around_s[row]), float(self.times_s[row + 1])
