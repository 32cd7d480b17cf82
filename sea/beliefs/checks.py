"""The evidence on whether each device obeys, gathered by comparing its reported setting with its command."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bspcore.arrays import GOLDEN_SHARE, Bools, Floats, Ints
from bspcore.times import HOUR_S
from sea.beliefs.delays import NEVER_MISSING_S, Delays
from sea.beliefs.reports import ReportTimes

_SHORTEST_VALIDITY_S = 2 * HOUR_S
_LONGEST_VALIDITY_S = 6 * HOUR_S
"""The evidence on a device lapses after a time between these two. It varies so that not all are retested at once."""


class CommandChecks:
    """Waits for each device to report the setting that its gateway forwards, and records how that went.

    a device that is  on this event                                 then
    not awaited       the gateway forwards another setting to it    is awaited from now, and the wait is timed
    not awaited       it reports a setting that is not its command  is awaited from that reading, untimed
    awaited           it reports its command                        has obeyed, and `ignored_s` is 0 again
    awaited           it reports the same wrong setting again       raises `ignored_s` to the age of the wait
    awaited           it reports another setting, also wrong        is awaited anew, untimed, and `ignored_s` is 0
    awaited           it is heard after being silent (not deaf)     is awaited anew, untimed
    awaited           the gateway forwards another setting to it    stays awaited from the same moment, untimed

    In the last case the wait ends with no result if the new setting is the one that the device already reports. The age
    of a wait runs from its start to when the reading was measured, and not to when the reading arrived. A timed wait
    that ends in obedience is a sample for `Delays`. In an untimed one, it is not known which command was answered or
    when that set out.

    Only new readings are compared, so time alone raises no `ignored_s`, and a device does not turn deaf by being
    silent. All times are on the clock of `Beliefs`, which draws the conclusions.
    """

    def __init__(self, own_control: NDArray[Any], reports: ReportTimes, delays: Delays) -> None:
        count = len(own_control)
        self.forwarded = own_control
        """The setting that the gateway is passing on to each device."""
        self.is_awaited: Bools = np.zeros(count, bool)
        self.ignored_s: Floats = np.zeros(count, np.float32)
        """The longest that each device has been seen to ignore a command, since it last obeyed or changed setting."""
        self.any_ignored = False
        """Some reading has lacked its command. It is cleared by `forget_old`, once every `ignored_s` is 0."""
        self.obeyed_at_s: Floats = np.full(count, -np.inf)
        """When each device was last seen to have obeyed, or -inf if it has not been."""
        self.tested_s: Floats = np.full(count, np.inf)
        """When each device was first awaited, or was chosen for a probe. It is inf before that, and after a lapse."""
        self._reports = reports
        self._delays = delays
        self._awaited_from_s = np.zeros(count)
        self._is_timed = np.zeros(count, bool)
        self._missing_s = np.zeros(count, np.float32)
        """The age of the wait when the awaited setting was last seen missing. Negative if it has not been."""

    def note_forwarded(self, forwarded: NDArray[Any], reported: NDArray[Any], now_s: float) -> None:
        """Begin to wait for each device whose forwarded setting has changed. `reported` is from the previous batch.

        Delays count from this moment and not from when the aggregator sent the command, since the coordinator measures
        the network's delay by itself.
        """
        if forwarded is self.forwarded:
            return
        changed = (forwarded != self.forwarded).nonzero()[0]
        self.forwarded = forwarded
        if len(changed):
            # A wait that is under way keeps its start, or a stream of new commands would hide that a device is deaf.
            was_awaited = self.is_awaited[changed]
            self._is_timed[changed] = False
            self._begin_wait(changed[~was_awaited], now_s, now_s, is_timed=True)
            self.is_awaited[changed] = forwarded[changed] != reported[changed]

    def compare(
        self, devices: Ints, reported: NDArray[Any], previous: NDArray[Any], was_silent: Bools | None, now_s: float
    ) -> None:
        """Compare the new readings of these devices with their commands, by the table above.

        `reported` and `previous` are the whole fleet's settings in this batch and the one before. `was_silent` has one
        element for each of `devices`, and is None if no device was.
        """
        measured_s = now_s - self._reports.age_s[devices].astype(float)
        setting = reported[devices]
        agrees = setting == self.forwarded[devices]
        has_changed = setting != previous[devices]

        # These have dropped their command, have only now reached an earlier one, or are back from an outage.
        starts_anew = ~self.is_awaited[devices] | (has_changed & ~agrees)
        if was_silent is not None:
            starts_anew |= was_silent
        self.ignored_s[devices[has_changed]] = 0
        if starts_anew.any():
            self._begin_wait(devices[starts_anew], measured_s[starts_anew], now_s, is_timed=False)

        age_s = measured_s - self._awaited_from_s[devices]
        is_sample = self._is_timed[devices] & agrees & (age_s >= 0)
        self._delays.note(self._missing_s[devices[is_sample]], age_s[is_sample])

        obeyed = devices[agrees]
        self.is_awaited[obeyed] = False
        self.obeyed_at_s[obeyed] = now_s
        self.ignored_s[obeyed] = 0
        if len(obeyed) < len(devices):
            ignoring = devices[~agrees]
            self._missing_s[ignoring] = age_s[~agrees]
            self.ignored_s[ignoring] = np.maximum(self.ignored_s[ignoring], age_s[~agrees])
            self.any_ignored = True

    def forget_old(self, now_s: float) -> Bools | None:
        """Make untested again each device whose last wait began 2 to 6 hours ago, and return which, if any can be.

        An idle fleet is so probed again every few hours, and a deaf device gets another chance.
        """
        has_lapsed = None
        if now_s > _SHORTEST_VALIDITY_S:
            has_lapsed = (self._awaited_from_s < now_s - self._validity_s) & (self.tested_s < np.inf)
            self.tested_s[has_lapsed] = np.inf
            self.obeyed_at_s[has_lapsed] = -np.inf
            self.ignored_s[has_lapsed] = 0
            self.is_awaited[has_lapsed] = False
        self.any_ignored = bool(self.ignored_s.any())
        return has_lapsed

    def obeying_share(self, is_sampled: Bools, is_deaf: Bools, now_s: float, *, is_prompt: bool) -> float | None:
        """Estimate the share of the fleet that obeys from the sampled devices, or return None if they do not tell yet.

        Devices that obey show it sooner than deaf ones, so counting every verdict would flatter the fleet. Only tests
        that began at least `Delays.patience_s` and one reporting period ago count, since those have had time for either
        verdict. If n of them have a verdict, and the share p of those obeyed, the estimate is one standard error less:

            q = p - sqrt(p (1 - p) / n)

        While n is 0, it is the share of the sampled devices that have obeyed so far. That needs at least one to have
        obeyed, and a reason for doubt: a reading that lacked its command, or a link that is not prompt.
        """
        has_obeyed = (self.obeyed_at_s > -np.inf) & ~is_deaf
        is_old_enough = is_sampled & (self.tested_s <= now_s - self._delays.patience_s - self._reports.period_s)
        verdicts = np.count_nonzero((has_obeyed | is_deaf) & is_old_enough)
        if verdicts:
            share = np.count_nonzero(has_obeyed & is_old_enough) / verdicts
            return share - math.sqrt(share * (1 - share) / verdicts)
        if (has_obeyed & is_sampled).any() and (self.any_ignored or not is_prompt):
            return float(has_obeyed[is_sampled].mean())
        return None

    @cached_property
    def _validity_s(self) -> Floats:
        """How long the evidence on each device lasts."""
        spread = np.arange(len(self.tested_s)) * GOLDEN_SHARE % 1
        return _SHORTEST_VALIDITY_S + (_LONGEST_VALIDITY_S - _SHORTEST_VALIDITY_S) * spread

    def _begin_wait(self, devices: Ints, from_s: Floats | float, now_s: float, *, is_timed: bool) -> None:
        self._awaited_from_s[devices] = from_s
        self._missing_s[devices] = NEVER_MISSING_S
        self.is_awaited[devices] = True
        self._is_timed[devices] = is_timed
        self.tested_s[devices] = np.minimum(self.tested_s[devices], now_s)
