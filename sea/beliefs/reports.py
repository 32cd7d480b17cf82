"""When each device last reported, how often it does, and which have fallen silent."""

import numpy as np

from bspcore.arrays import Bools, Floats, Ints

_SILENT_PERIODS, _SILENT_GRACE_S = 1.25, 3.0
_LONGEST_PERIOD_S = 900.0
_SAMPLE = 256


class ReportTimes:
    """A device's period is the shorter of its last two gaps, so that one outage does not pass for a period.

    Until two gaps have been seen, the period is at least as long as the readings have grown old.
    """

    def __init__(self, count: int) -> None:
        self._sample = slice(None, None, max(count // _SAMPLE, 1))
        self._quartile = len(range(count)[self._sample]) // 4
        self._start_afresh(count)

    def _start_afresh(self, count: int) -> None:
        self.age_s: Floats = np.zeros(count, np.float32)
        self.is_new: Bools = np.ones(count, bool)
        """Whose reading came with the last batch."""
        self.is_silent: Bools = np.zeros(count, bool)
        self.has_silent = False
        self.period_s = 1.0
        """The median over the fleet."""
        self.all_are_new = True
        self._last_gap_s = np.zeros(count, np.float32)
        self._last_whole_gap_s = np.full(count, np.inf, np.float32)
        self._periods_s = np.zeros(count, np.float32)
        self._silent_after_s: Floats | float = np.inf

    def observe(self, age_s: Floats | None, step_s: float) -> None:
        """Take a batch that came `step_s` after the last one. With no ages, every reading in it is new."""
        if age_s is None:
            if not self.all_are_new:
                self._start_afresh(len(self.age_s))
            return
        if not self.all_are_new:
            gap_s = self.age_s + np.float32(step_s) - age_s
            self.is_new = gap_s > 0.5
            new = self.is_new.nonzero()[0]
            self._note_gaps(new, gap_s[new])
        self.age_s, self.all_are_new = age_s, False
        self.is_silent = age_s > self._silent_after_s
        self.has_silent = bool(self.is_silent.any())

    def _note_gaps(self, devices: Ints, gap_s: Floats) -> None:
        # The first gap may have begun when the gateway started, and so be only a part of a period.
        is_whole = self._last_gap_s[devices] > 0
        self._periods_s[devices] = is_whole * np.minimum(self._last_whole_gap_s[devices], gap_s)
        self._last_whole_gap_s[devices] = np.where(is_whole, gap_s, np.inf)
        self._last_gap_s[devices] = gap_s

    def learn(self) -> None:
        if self.all_are_new:
            return
        periods_s, age_s = self._periods_s[self._sample], self.age_s[self._sample]
        known_s = periods_s[periods_s > 0]
        if len(known_s) > len(periods_s) / 8:
            self.period_s = _median(known_s)
            usual_s = np.maximum(self._periods_s, np.float32(self.period_s))
        else:
            self.period_s = _median(np.maximum(self._last_gap_s[self._sample], age_s + 1))
            usual_s = np.full(1, 2 * self.period_s + _SILENT_GRACE_S, np.float32)
        self.period_s = min(max(self.period_s, 1.0), _LONGEST_PERIOD_S)
        self._silent_after_s = _SILENT_PERIODS * np.minimum(usual_s, _LONGEST_PERIOD_S) + _SILENT_GRACE_S

    @property
    def come_together(self) -> bool:
        """Most devices report within a small part of the period."""
        youngest_s, oldest_s = np.sort(self.age_s[self._sample])[[self._quartile, -1 - self._quartile]]
        return bool(oldest_s - youngest_s < self.period_s / 8)

    def typical_ages_s(self) -> Floats:
        """Return the ages of a sample of the devices that are heard."""
        age_s = self.age_s[self._sample]
        heard_s = age_s[~self.is_silent[self._sample]] if self.has_silent else age_s
        return heard_s if len(heard_s) else age_s


def _median(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 2])
