"""What an aggregator believes about each of its devices."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bspcore.arrays import GOLDEN_SHARE, Bools, Floats, Ints
from bspcore.messages import LinkQuality
from sea.beliefs.budget import CommandBudget
from sea.beliefs.delays import Delays
from sea.beliefs.probes import Probes
from sea.beliefs.reports import ReportTimes

_LONGEST_STEP_S = 10.0
_PROMPT_S = 1.5
_WITHDRAWN_AFTER_S = 900.0
_LEARNING_FAST_FOR_S, _LEARNING_FAST_S, _LEARNING_S = 120.0, 2.0, 15.0
_NEWS_SHARE = 0.15
_TEST_LASTS_S = (2 * 3600.0, 6 * 3600.0)
"""Spread over the devices, so that they are not all tried again at once."""


class Setting(NamedTuple):
    """The column of a command that the devices also report, which shows whether they obey."""

    column: str
    own_control: float
    """The value that leaves a device to its own controller."""
    commands_per_hour: int | None = None
    """The most that a device should get, unless the link is flawless."""


class Beliefs:
    """Each device's last report, the command on its way to it, and whether it obeys.

    a device                                           is          and is believed to
    has not reported for over 1.25 periods             silent      be on its own control
    was read with its old setting long after a command deaf        stay as it reports
    has obeyed its last command that could be checked  obedient    obey each command once it has arrived
    has never been checked                             untested    obey as often as those that have

    A command to a silent or deaf device stands unchanged, so it shows by itself when it obeys after all. After a
    quarter of an hour, a deaf one is left to itself, in case it does obey and only its report is wrong.

    It keeps time by a clock of its own, which a jump of the wall clock moves by no more than a few seconds.
    """

    def __init__(self, count: int, setting: Setting | None) -> None:
        self.count = count
        self.now_s = 0.0
        self.reports = ReportTimes(count)
        self.delays = Delays()
        self.link = LinkQuality()
        self.is_deaf: Bools = np.zeros(count, bool)
        self.is_steerable: Bools = np.ones(count, bool)
        self.all_obey = True
        """Nobody is silent or deaf, so a controller can spare itself the bookkeeping."""
        self.obeying_share = 1.0
        self.sent_s: Floats = np.full(count, -np.inf)
        """When each device's command last changed."""
        self._setting = setting
        self._own_control: NDArray[Any] = np.full(count, setting.own_control if setting else 0)
        if setting and isinstance(setting.own_control, int):
            self._own_control = self._own_control.astype(np.int8)
        self.wanted = self.reported = self._handed = self._own_control
        """The setting last sent to each device, and the one that it last reported."""
        self._wanted_before = self._own_control.copy()
        self._wall_s: float | None = None
        self._learn_at_s = 0.0
        self._handed_s = np.zeros(count)
        self._is_awaited = np.zeros(count, bool)
        self._is_timed = np.zeros(count, bool)
        self._missing_s = np.zeros(count, np.float32)
        """The age at which the awaited command was last seen missing."""
        self._ignored_s = np.zeros(count, np.float32)
        """The longest that a device has been seen to ignore a command since it last obeyed one."""
        self._obeyed_s = np.full(count, -np.inf)
        self._tested_s = np.full(count, np.inf)
        self._probes = Probes(count)
        self._budget: CommandBudget | None = None
        self._has_verdict = self._has_ignored = False
        self._obeys: Floats | None = None

    @property
    def is_prompt(self) -> bool:
        """Devices report each second and obey within it, so feedback needs no belief about time."""
        has_shown_period = self.reports.all_are_new or self.now_s > 2 * _LEARNING_FAST_S
        return has_shown_period and self.link.lag_s <= _PROMPT_S

    @property
    def is_flawless(self) -> bool:
        """Every device is read anew each second and obeys at once."""
        return self.all_obey and self.reports.all_are_new and self.is_prompt

    @property
    def is_on_its_way(self) -> Bools:
        """Who has been sent a command that no reading has shown yet."""
        on_its_way: Bools = (self.wanted != self.reported) & self.is_steerable
        return on_its_way

    @property
    def obeys(self) -> Floats:
        """The chance that each device will be obeying its command once that has had time to arrive.

        For an untested device whose command was still missing at age a, with the share q of the fleet that obeys and
        the share S(a) of commands that take longer, it is q S(a) / (q S(a) + 1 - q).
        """
        if self._obeys is None:
            share = self.obeying_share
            self._obeys = self.is_steerable.astype(np.float32)
            if share < 1:
                untested = (self.is_steerable & (self._obeyed_s == -np.inf)).nonzero()[0]
                ignored_s = self._ignored_s[untested]
                late = share * self.delays.still_on_its_way(np.where(ignored_s > 0, ignored_s, -1))
                self._obeys[untested] = late / (late + 1 - share)
        return self._obeys

    @property
    def unsteered(self) -> NDArray[Any]:
        """The setting of each device if it obeys nothing further."""
        if not self.reports.has_silent:
            return self.reported
        return np.where(self.reports.is_silent, self._own_control, self.reported)

    def in_force(self, ahead_s: float = 0.0) -> NDArray[Any]:
        """Return the likeliest setting of each device, now or a little later. A command takes the mean delay."""
        has_arrived = self.sent_s <= self.now_s + ahead_s - self.delays.mean_s
        setting = np.where(has_arrived, self.wanted, self._wanted_before)
        return setting if self.all_obey else np.where(self.obeys >= 0.5, setting, self.unsteered)

    def has_rested(self, for_s: Floats | float) -> Bools:
        """Whose command has not changed for this long."""
        return self.sent_s <= self.now_s - for_s

    @property
    def is_spent(self) -> Bools:
        """Who has had all of the last hour's commands."""
        return self._budget.is_spent(self.now_s) if self._budget else np.zeros(self.count, bool)

    def command(self, setting: NDArray[Any] | None) -> NDArray[Any]:
        """Note what is being sent, or None for a release, and return it as it is to go out."""
        if setting is None:
            setting = self._own_control
        elif not self.all_obey:
            standing = np.where(self._ignored_s > _WITHDRAWN_AFTER_S, self._own_control, self.wanted)
            setting = np.where(self.is_steerable, setting, standing.astype(setting.dtype))
        if not self.is_flawless:
            changed = (setting != self.wanted).nonzero()[0]
            self.sent_s[changed], self._wanted_before[changed] = self.now_s, self.wanted[changed]
            if self._setting and self._setting.commands_per_hour:
                self._budget = self._budget or CommandBudget(self.count, self._setting.commands_per_hour)
                self._budget.note(changed, self.now_s)
        self.wanted = setting
        return setting

    def advance(self, time_s: float, age_s: Floats | None) -> None:
        """Take the times of a batch of readings."""
        step_s = 1.0 if self._wall_s is None else time_s - self._wall_s
        step_s = step_s if step_s > 0 else 1.0
        self._wall_s = time_s
        self.reports.observe(age_s, step_s)
        self.now_s += min(step_s, _LONGEST_STEP_S)

    def observe(self, handed: NDArray[Any] | None, reported: NDArray[Any] | None, answer_s: float = 0.0) -> None:
        """Take the setting that the gateway is passing on, if it is one of ours, and the one in the readings.

        Devices that report none are taken at their gateway's word.
        """
        if reported is None:
            reported = self._own_control if handed is None else handed
        if handed is None:
            self._handed = self.reported = reported
            self._is_awaited[:] = False
        elif self._is_beyond_doubt and np.array_equal(handed, reported):
            self._handed = self.reported = reported
        else:
            self._hand_over(handed)
            before, self.reported = self.reported, reported
            suspects = (self._is_awaited | (reported != handed)) & self.reports.is_new
            if suspects.any():
                self._check(suspects.nonzero()[0], before)
        if self.now_s >= self._learn_at_s:
            self._learn(answer_s)
        elif answer_s > (1 + _NEWS_SHARE) * self.link.delay_s:
            self._describe_link(answer_s)
        self._judge()

    def to_probe(self, eligible: Bools) -> Ints:
        """Return the devices to send a command just to test them. Each stays until it obeys or is found deaf."""
        probes = self._probes
        if len(probes.open):
            is_given_up = self._ignored_s[probes.open] > _WITHDRAWN_AFTER_S
            probes.close(self.now_s - self._obeyed_s[probes.open], is_given_up, self.reports.period_s)
            if self.is_flawless and not len(probes.open):
                probes.left = 0  # All obeyed at once, and any that does not will show within seconds.
        standing = probes.open[self.is_steerable[probes.open]]
        if not probes.has_room(len(standing)):
            return standing
        added = probes.add(eligible & self.is_steerable & (self._obeyed_s == -np.inf), len(standing))
        self._tested_s[added] = self.now_s
        return np.append(standing, added)

    @property
    def _is_beyond_doubt(self) -> bool:
        """Nothing is to be learned from one more command that was obeyed at once."""
        return self.is_flawless and self.delays.is_known and not (len(self._probes.open) or self._is_awaited.any())

    def _hand_over(self, setting: NDArray[Any]) -> None:
        """Delays count from this moment, since the coordinator measures the network's by itself."""
        if setting is self._handed:
            return
        changed = (setting != self._handed).nonzero()[0]
        self._handed = setting
        if len(changed):
            # A device that owes an answer already goes on owing it, or new commands would hide that it is deaf.
            is_owing = self._is_awaited[changed]
            self._is_timed[changed] = False
            self._await(changed[~is_owing], self.now_s, is_timed=True)
            self._is_awaited[changed] = setting[changed] != self.reported[changed]

    def _await(self, devices: Ints, from_s: Floats | float, *, is_timed: bool) -> None:
        self._handed_s[devices] = from_s
        self._missing_s[devices] = -1
        self._is_awaited[devices] = True
        self._is_timed[devices] = is_timed
        self._tested_s[devices] = np.minimum(self._tested_s[devices], self.now_s)

    def _check(self, devices: Ints, reported_before: NDArray[Any]) -> None:
        """Compare these devices' new readings with their commands."""
        measured_s = self.now_s - self.reports.age_s[devices].astype(float)
        reported = self.reported[devices]
        agrees, has_moved = reported == self._handed[devices], reported != reported_before[devices]
        # One that has dropped its command, has reached an earlier one or is back from an outage is awaited anew.
        starts_anew = ~self._is_awaited[devices] | (has_moved & ~agrees)
        self._ignored_s[devices[has_moved]] = 0
        if not self.all_obey:
            starts_anew |= ~(self.is_steerable[devices] | self.is_deaf[devices])
        if starts_anew.any():
            self._await(devices[starts_anew], measured_s[starts_anew], is_timed=False)
        age_s = measured_s - self._handed_s[devices]
        obeyed, is_timed = devices[agrees], self._is_timed[devices] & agrees & (age_s >= 0)
        self.delays.note(self._missing_s[devices[is_timed]], age_s[is_timed])
        self._is_awaited[obeyed] = False
        self._obeyed_s[obeyed] = self.now_s
        self._ignored_s[obeyed] = 0
        if len(obeyed) < len(devices):
            missing = devices[~agrees]
            self._missing_s[missing] = age_s[~agrees]
            self._ignored_s[missing] = np.maximum(self._ignored_s[missing], age_s[~agrees])
            self._has_ignored = True

    def _judge(self) -> None:
        if self.all_obey and not (self._has_ignored or self.reports.has_silent):
            return
        self.is_deaf = self._ignored_s > self.delays.patience_s
        self.is_steerable = ~(self.is_deaf | self.reports.is_silent)
        self.all_obey = bool(self.is_steerable.all()) and self.obeying_share == 1
        self._obeys = None

    def _learn(self, answer_s: float) -> None:
        is_early = self.now_s < _LEARNING_FAST_FOR_S + 2 * self.reports.period_s
        self._learn_at_s = self.now_s + (_LEARNING_FAST_S if is_early else _LEARNING_S)
        self.reports.learn()
        self.delays.learn()
        self._forget()
        self._learn_obeying_share()
        self._describe_link(answer_s)

    def _forget(self) -> None:
        """Old tests lapse, so that an idle fleet is tried again, and so is a deaf device."""
        shortest_s, longest_s = _TEST_LASTS_S
        if self.now_s > shortest_s:
            lasts_s = shortest_s + (longest_s - shortest_s) * (np.arange(self.count) * GOLDEN_SHARE % 1)
            lapsed = (self._handed_s < self.now_s - lasts_s) & (self._tested_s < np.inf)
            self._tested_s[lapsed], self._obeyed_s[lapsed], self._ignored_s[lapsed] = np.inf, -np.inf, 0
            self._is_awaited[lapsed] = False
            self._probes.forget(lapsed)
        self._has_ignored = bool(self._ignored_s.any())

    def _learn_obeying_share(self) -> None:
        """Those that obey show it sooner than the deaf, so only tests that are old enough for either count.

        Probes are the fairest tests, since each stands until it has an answer. Where there are any, they alone count.
        """
        is_tested = self._probes.was_probed if self._probes.was_probed.any() else self._tested_s < np.inf
        has_obeyed = (self._obeyed_s > -np.inf) & ~self.is_deaf
        is_judged = has_obeyed | self.is_deaf
        is_old = is_tested & (self._tested_s <= self.now_s - self.delays.patience_s - self.reports.period_s)
        if judged := np.count_nonzero(is_judged & is_old):
            share = np.count_nonzero(has_obeyed & is_old) / judged
            self.obeying_share = share - math.sqrt(share * (1 - share) / judged)  # Less one standard error.
        elif (has_obeyed & is_tested).any() and (self._has_ignored or not self.is_prompt):
            self.obeying_share = float(has_obeyed[is_tested].mean())
        self._has_verdict |= bool(is_judged.any())
        self.all_obey &= self.obeying_share == 1
        self._obeys = None

    def _describe_link(self, answer_s: float) -> None:
        """Small changes are passed over, since each moves the aggregator's response time."""
        old, period_s = self.link, self.reports.period_s
        delay_s = self.delays.longest_s if self.delays.is_known else float(self._ignored_s.max())
        delay_s = max(delay_s, answer_s)
        is_measured = self._has_verdict or self._setting is None or period_s + delay_s <= 1 + _PROMPT_S
        self.link = LinkQuality(
            old.report_s if math.isclose(period_s, old.report_s, rel_tol=_NEWS_SHARE / 3) else round(period_s, 1),
            old.delay_s if math.isclose(delay_s, old.delay_s, rel_tol=_NEWS_SHARE) else round(delay_s, 1),
            min(round(float(self.obeys.mean()), 3), 1.0) if is_measured else None,
        )
