"""When each device last reported, how often it does, and which have fallen silent."""

import numpy as np

from bspcore.arrays import Bools, Floats, Ints

_SILENT_PERIODS = 1.25
_SILENT_GRACE_S = 3.0
_LONGEST_PERIOD_S = 900.0
_SHORTEST_GAP_S = 0.5
"""A reading is a new one if it was measured more than this after the device's last."""
_SAMPLE_SIZE = 256
"""Figures for the whole fleet come from evenly spaced devices: all of a small fleet, or at least this many."""
_KNOWN_SHARE = 1 / 8
_TOGETHER_SHARE = 1 / 8


class ReportTimes:
    """Learns how often the devices report from the ages of their readings, and tells which are overdue.

    A *gap* is the time between two readings of a device. Its first gap is not used, since that may have begun when the
    gateway started. Its period is the shorter of its last two gaps after that, so that one outage does not pass for a
    period. `learn` sets the fleet's period, and the age beyond which a device is silent:

        periods known for        the fleet's period is the median of     a device is silent beyond
        over 1/8 of the sample   those periods                           1.25 max(its period, the fleet's) + 3 s
        fewer, as at the start   max(last gap, age + 1 s) in the sample  1.25 (2 x the fleet's period + 3 s) + 3 s

    The fleet's period is kept within 1 to 900 s, and the time that is multiplied by 1.25 to at most 900 s. A batch with
    no ages means that every device was read just now. It resets all of this to a period of 1 s, with nobody silent.
    """

    def __init__(self, count: int) -> None:
        self._sample = slice(None, None, max(count // _SAMPLE_SIZE, 1))
        self._quartile = len(range(count)[self._sample]) // 4
        self._reset(count)

    def _reset(self, count: int) -> None:
        self.all_are_new = True
        """The last batch came with no ages. It is False if the batch had ages, even if all of them were 0."""
        self.age_s: Floats = np.zeros(count, np.float32)
        self.is_new: Bools = np.ones(count, bool)
        """Which devices' readings were not yet in the batch before."""
        self.is_silent: Bools = np.zeros(count, bool)
        self.has_silent = False
        self.period_s = 1.0
        """The fleet's reporting period."""
        self._last_gap_s = np.zeros(count, np.float32)
        self._last_usable_gap_s = np.full(count, np.inf, np.float32)
        self._periods_s = np.zeros(count, np.float32)
        """Each device's own period, or 0 until that is known."""
        self._silent_after_s: Floats | float = np.inf

    def observe(self, age_s: Floats | None, step_s: float) -> None:
        """Take the ages of a batch that came `step_s` after the last one."""
        if age_s is None:
            if not self.all_are_new:
                self._reset(len(self.age_s))
            return
        if not self.all_are_new:
            # A reading that is merely repeated has aged by the step, and so has a gap of 0.
            gap_s = self.age_s + np.float32(step_s) - age_s
            self.is_new = gap_s > _SHORTEST_GAP_S
            new = self.is_new.nonzero()[0]
            self._note_gaps(new, gap_s[new])
        self.age_s = age_s
        self.all_are_new = False
        self.is_silent = age_s > self._silent_after_s
        self.has_silent = bool(self.is_silent.any())

    def _note_gaps(self, devices: Ints, gap_s: Floats) -> None:
        is_usable = self._last_gap_s[devices] > 0  # It is not the device's first.
        self._periods_s[devices] = np.where(is_usable, np.minimum(self._last_usable_gap_s[devices], gap_s), 0)
        self._last_usable_gap_s[devices] = np.where(is_usable, gap_s, np.inf)
        self._last_gap_s[devices] = gap_s

    def learn(self) -> None:
        """Renew the fleet's period and the limits of silence, by the table above."""
        if self.all_are_new:
            return
        periods_s = self._periods_s[self._sample]
        known_s = periods_s[periods_s > 0]
        if len(known_s) > _KNOWN_SHARE * len(periods_s):
            self.period_s = _median(known_s)
            usual_s = np.maximum(self._periods_s, np.float32(self.period_s))
        else:
            # The period is at least as long as the readings have grown old, and may be much longer.
            self.period_s = _median(np.maximum(self._last_gap_s[self._sample], self.age_s[self._sample] + 1))
            usual_s = np.full(1, 2 * self.period_s + _SILENT_GRACE_S, np.float32)
        self.period_s = min(max(self.period_s, 1.0), _LONGEST_PERIOD_S)
        self._silent_after_s = _SILENT_PERIODS * np.minimum(usual_s, _LONGEST_PERIOD_S) + _SILENT_GRACE_S

    @property
    def come_together(self) -> bool:
        """Whether the devices report at about the same moment: the middle half of the ages span under 1/8 period."""
        ages_s = np.sort(self.age_s[self._sample])
        lower_quartile_s, upper_quartile_s = ages_s[[self._quartile, -1 - self._quartile]]
        return bool(upper_quartile_s - lower_quartile_s < _TOGETHER_SHARE * self.period_s)

    def typical_ages_s(self) -> Floats:
        """Return the ages of the sampled devices that are not silent, or of all of them if all are."""
        age_s = self.age_s[self._sample]
        heard_s = age_s[~self.is_silent[self._sample]] if self.has_silent else age_s
        return heard_s if len(heard_s) else age_s


def _median(values: Floats) -> float:
    """Return the middle value, or the higher of the middle two."""
    return float(np.sort(values)[len(values) // 2])
