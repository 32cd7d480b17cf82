"""A time series whose samples hold until the next one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.units import Unit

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
    ends_s: Floats | None = None
    """When each value stops holding, if the file says so. None of them is later than the next value's time."""
    unit: Unit | None = None
    """The unit that the file states."""

    @cached_property
    def step_s(self) -> float:
        """The usual time between two samples, which is their median."""
        return float(np.median(np.diff(self.times_s))) if len(self.times_s) > 1 else 1.0

    @property
    def start_s(self) -> float:
        return float(self.times_s[0])

    @property
    def end_s(self) -> float:
        """When the last sample stops holding: at its stated end, or else one usual step after its time."""
        return float(self.times_s[-1]) + self.step_s if self.ends_s is None else float(self.ends_s[-1])

    @property
    def lengths_s(self) -> Floats:
        """The time that each value stands for, which leaves out any missing rows after it."""
        return period_lengths_s(self.times_s) if self.ends_s is None else self.ends_s - self.times_s

    def starting_at(self, start_s: float) -> "Series":
        """Return the same series, moved so that its first sample is at this time."""
        ends_s = None if self.ends_s is None else self.ends_s - self.start_s + start_s
        return replace(self, times_s=self.times_s - self.start_s + start_s, ends_s=ends_s, elapsed=False)

    def only(self, is_kept: Bools) -> "Series":
        ends_s = None if self.ends_s is None else self.ends_s[is_kept]
        return replace(self, times_s=self.times_s[is_kept], values=self.values[is_kept], ends_s=ends_s)

    def at(self, times_s: Floats) -> Floats:
        """Return the value in force at each time: NaN before the series, after it and in its gaps."""
        row = np.searchsorted(self.times_s, times_s, side="right") - 1
        holds = times_s - self.times_s[row] < _GAP_STEPS * self.step_s
        if self.ends_s is not None:
            holds |= times_s < self.ends_s[row]
        return np.where((row >= 0) & (times_s < self.end_s) & holds, self.values[row], np.nan)

    def first_gap(self, from_s: float, until_s: float) -> tuple[float, float] | None:
        """Return the first span within these times for which a row is missing."""
        ends_s: Floats
        if self.ends_s is None:
            steps_s = np.diff(self.times_s)
            around_s = _longer_neighbours(steps_s, self.step_s)
            ends_s = self.times_s[:-1] + around_s
            is_within = (self.times_s[1:] > from_s) & (self.times_s[:-1] < until_s)
            missing = (steps_s > _MISSING_ROW_STEPS * around_s) & is_within
        else:
            ends_s = self.ends_s[:-1]
            missing = (ends_s < self.times_s[1:]) & (self.times_s[1:] > from_s) & (ends_s < until_s)
        if not missing.any():
            return None
        row = int(missing.argmax())
        return float(ends_s[row]), float(self.times_s[row + 1])


def period_lengths_s(times_s: Floats) -> Floats:
    """Return how long each of these ascending rows lasts: until the next, unless rows are missing before that.

    A step has lost rows if it is longer than both of its neighbours, or longer than usual and not one of three alike.
    """
    if len(times_s) < 2:
        return np.ones(len(times_s))
    steps_s = np.diff(times_s)
    usual_s = float(np.quantile(steps_s, 0.5, method="lower"))
    around_s = _longer_neighbours(steps_s, usual_s)
    is_amid_its_like = np.append(False, steps_s[1:] == steps_s[:-1]) & np.append(steps_s[:-1] == steps_s[1:], False)
    is_one_of_three = is_amid_its_like | np.roll(is_amid_its_like, 1) | np.roll(is_amid_its_like, -1)
    lengths_s = np.where(steps_s > _MISSING_ROW_STEPS * around_s, around_s, steps_s)
    lengths_s[(lengths_s > _MISSING_ROW_STEPS * usual_s) & ~is_one_of_three] = usual_s
    return np.append(lengths_s, lengths_s[-1])


def _longer_neighbours(steps_s: Floats, usual_s: float) -> Floats:
    """Return the longer of the steps on either side of each. A file may change its resolution, which is no gap."""
    before_s = np.append(usual_s, steps_s[:-1])
    after_s = np.append(steps_s[1:], usual_s)
    longer_s: Floats = np.maximum(before_s, after_s)
    return longer_s[: len(steps_s)]
