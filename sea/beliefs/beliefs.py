"""What an aggregator believes about each of its devices, and about the link to them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bspcore.arrays import Bools, Floats, Ints
from bspcore.messages import LinkQuality
from sea.beliefs.budget import CommandBudget
from sea.beliefs.checks import CommandChecks
from sea.beliefs.delays import NEVER_MISSING_S, Delays
from sea.beliefs.probes import Probes
from sea.beliefs.reports import ReportTimes
from sea.beliefs.setting import SettingColumn

_LONGEST_STEP_S = 10.0
_PROMPT_LAG_S = 1.5
_WITHDRAWN_AFTER_S = 900.0
_LEARNING_EVERY_S = 15.0
_EARLY_LEARNING_EVERY_S = 2.0
_EARLY_FOR_S = 120.0
"""Learning is more frequent for this long after the start, plus two reporting periods."""
_DELAY_TOLERANCE = 0.15
_PERIOD_TOLERANCE = _DELAY_TOLERANCE / 3
"""`link` keeps its old delay or period until the estimate differs from it by more than these shares."""


class Beliefs:
    """The state of each device as far as the traffic shows it: whether it is heard, obeys, and has its command yet.

    a device that                                   is        and is believed to
    has not reported for 1.25 x its period + 3 s    silent    be on its own control
    has ignored a command for 1.5 x delay + 3 s     deaf      stay on the setting that it reports
    is neither, and has been seen to obey           obedient  obey each command once it has arrived
    is neither, and has not been seen to obey       untested  obey with the chance that `obeys` gives

    The delay is `Delays.longest_s`, within which 97 % of the commands are obeyed.

    The last two are *steerable*. `ReportTimes` and `Delays.patience_s` give the exact limits. A silent device stops
    being so with its next reading. A deaf one stops when it is seen to obey or to move to another wrong setting, when
    the evidence on it lapses after 2 to 6 hours, or when the learned delay grows enough to excuse it. A device that is
    both silent and deaf is believed to be on its own control.

    The link as a whole is *prompt* or slow (`is_prompt`). A prompt one may also be *flawless* (`is_flawless`).

    The aggregator calls `advance` and then `observe` for each batch, and `command` for all that it sends. A controller
    reads the attributes, and calls `to_probe` when it decides. Silence and deafness are judged with every batch. The
    reporting period, the delays, `obeying_share` and `link` are learned every 15 s, and every 2 s at first.
    """

    def __init__(self, count: int, setting: SettingColumn | None) -> None:
        self.count = count
        self.now_s = 0.0
        """A clock of its own, which `advance` moves on from 0. Every time in this package is on it."""
        self.reports = ReportTimes(count)
        self.delays = Delays()
        self.link = LinkQuality()
        """The summary that the coordinator is sent."""
        self.is_deaf: Bools = np.zeros(count, bool)
        self.is_steerable: Bools = np.ones(count, bool)
        self.obeying_share = 1.0
        """The share of the fleet that obeys, by `CommandChecks.obeying_share`. It is 1 until that has an estimate."""
        self.all_obey = True
        """No device is silent or deaf and `obeying_share` is 1, so a controller can spare itself the bookkeeping."""
        self.sent_s: Floats = np.full(count, -np.inf)
        """When each device's command last changed. Changes are not recorded while the link is flawless."""
        self._setting = setting
        self._own_control: NDArray[Any] = np.full(count, setting.own_control if setting else 0)
        if setting and isinstance(setting.own_control, int):
            self._own_control = self._own_control.astype(np.int8)
        self.wanted = self._own_control
        """The setting last sent to each device."""
        self.reported = self._own_control
        """The setting that each device last reported."""
        self._wanted_before = self._own_control.copy()
        self._checks = CommandChecks(self._own_control, self.reports, self.delays)
        self._probes = Probes(count)
        self._budget: CommandBudget | None = None
        self._batch_time_s: float | None = None
        self._learn_at_s = 0.0
        self._has_verdict = False
        """Some device has, at some time, been found obedient or deaf."""
        self._obeys: Floats | None = None

    @property
    def is_prompt(self) -> bool:
        """Whether the link's lag is 1.5 s or less, so that a controller can feed back the readings as they come.

        The lag is the reporting period, less 1 s, plus the delay. Readings that come with ages are not taken for prompt
        in the first 4 s, before they have shown their period.
        """
        has_shown_period = self.reports.all_are_new or self.now_s > 2 * _EARLY_LEARNING_EVERY_S
        return has_shown_period and self.link.lag_s <= _PROMPT_LAG_S

    @property
    def is_flawless(self) -> bool:
        """Whether the link is prompt, all devices obey, and every reading in the batch was measured just now."""
        return self.all_obey and self.reports.all_are_new and self.is_prompt

    @property
    def awaits_nothing(self) -> bool:
        """Whether the link is flawless, and no device has yet to show a command that it was sent."""
        return self.is_flawless and not (len(self._probes.open) or np.count_nonzero(self._checks.is_awaited))

    @property
    def is_on_its_way(self) -> Bools:
        """Which steerable devices have been sent a setting that their last reading does not show."""
        on_its_way: Bools = (self.wanted != self.reported) & self.is_steerable
        return on_its_way

    @property
    def obeys(self) -> Floats:
        """The chance that each device will be obeying its command, once that has had time to arrive.

        It is 0 for a silent or deaf device and 1 for an obedient one. For an untested one, Bayes' rule gives

            q S(a) / (q S(a) + 1 - q)

        where q is `obeying_share`, a is how long the device has been seen to ignore a command, and S(a) is the share
        of obeyed commands that take longer than a. If it has ignored none, S is 1 and the chance is q.
        """
        if self._obeys is None:
            share = self.obeying_share
            self._obeys = self.is_steerable.astype(np.float32)
            if share < 1:
                untested = (self.is_steerable & (self._checks.obeyed_at_s == -np.inf)).nonzero()[0]
                ignored_s = self._checks.ignored_s[untested]
                only_late = share * self.delays.share_longer_than(np.where(ignored_s > 0, ignored_s, NEVER_MISSING_S))
                self._obeys[untested] = only_late / (only_late + 1 - share)
        return self._obeys

    @property
    def unsteered(self) -> NDArray[Any]:
        """The setting of each device if it obeys nothing further: own control if it is silent, or else as reported."""
        if not self.reports.has_silent:
            return self.reported
        return np.where(self.reports.is_silent, self._own_control, self.reported)

    @property
    def is_over_budget(self) -> Bools:
        """Which devices have had their `commands_per_hour` in the last hour. A flawless link counts none."""
        return self._budget.is_spent(self.now_s) if self._budget else np.zeros(self.count, bool)

    def in_force(self, ahead_s: float = 0.0) -> NDArray[Any]:
        """Return the likeliest setting of each device, `ahead_s` from now.

        That is its last command once the mean delay has passed since it was sent, and the command before until then. A
        device whose chance of obeying is under a half is on its `unsteered` setting.
        """
        has_arrived = self.sent_s <= self.now_s + ahead_s - self.delays.mean_s
        setting = np.where(has_arrived, self.wanted, self._wanted_before)
        return setting if self.all_obey else np.where(self.obeys >= 0.5, setting, self.unsteered)

    def has_rested(self, for_s: Floats | float) -> Bools:
        """Return which devices' commands have not changed for this long, going by `sent_s`."""
        return self.sent_s <= self.now_s - for_s

    def command(self, setting: NDArray[Any] | None) -> NDArray[Any]:
        """Record the settings that a controller has chosen, or None for a release, and return those to send.

        A silent or deaf device keeps its last command whatever was chosen, so it shows by itself when it obeys after
        all. Once it has ignored commands for 15 minutes it is sent own control instead, in case it does obey and only
        its report is wrong. A release puts every device on own control.
        """
        if setting is None:
            setting = self._own_control
        elif not self.all_obey:
            standing = np.where(self._checks.ignored_s > _WITHDRAWN_AFTER_S, self._own_control, self.wanted)
            setting = np.where(self.is_steerable, setting, standing.astype(setting.dtype))
        if not self.is_flawless:
            changed = (setting != self.wanted).nonzero()[0]
            self.sent_s[changed] = self.now_s
            self._wanted_before[changed] = self.wanted[changed]
            if self._setting and self._setting.commands_per_hour:
                if self._budget is None:
                    self._budget = CommandBudget(self.count, self._setting.commands_per_hour)
                self._budget.note(changed, self.now_s)
        self.wanted = setting
        return setting

    def advance(self, time_s: float, age_s: Floats | None) -> None:
        """Take the wall-clock time of a batch and the ages of its readings, and move the clock on.

        The clock moves by the time since the last batch, but by 10 s at most, and by 1 s if the wall clock has not gone
        forward. So neither a jump of the wall clock nor a gap in the batches makes every wait overdue.
        """
        step_s = 1.0
        if self._batch_time_s is not None and time_s > self._batch_time_s:
            step_s = time_s - self._batch_time_s
        self._batch_time_s = time_s
        self.reports.observe(age_s, step_s)
        self.now_s += min(step_s, _LONGEST_STEP_S)

    def observe(self, forwarded: NDArray[Any] | None, reported: NDArray[Any] | None, answer_s: float = 0.0) -> None:
        """Take the settings of a batch, check the new readings against their commands, and update every belief.

        `forwarded` is what the gateway is passing on. It is None unless that is a command which this aggregator sent
        and remembers, and then nothing is checked and every wait ends. `reported` is None for devices that report no
        setting, which are taken at their gateway's word. `answer_s` is a delay that was measured in some other way, and
        the link's delay is taken to be at least that. If it is over 15 % above that delay, `link` is renewed at once.
        """
        checks = self._checks
        if reported is None:
            reported = self._own_control if forwarded is None else forwarded
        if forwarded is None:
            checks.forwarded = self.reported = reported
            checks.is_awaited[:] = False
        elif self._has_nothing_to_learn and not np.count_nonzero(forwarded != reported):
            checks.forwarded = self.reported = reported
        else:
            previous = self.reported
            self.reported = reported
            checks.note_forwarded(forwarded, previous, self.now_s)
            needs_check = (checks.is_awaited | (reported != forwarded)) & self.reports.is_new
            if needs_check.any():
                devices = needs_check.nonzero()[0]
                was_silent = None if self.all_obey else ~(self.is_steerable[devices] | self.is_deaf[devices])
                checks.compare(devices, reported, previous, was_silent, self.now_s)

        if self.now_s >= self._learn_at_s:
            self._learn(answer_s)
        elif answer_s > (1 + _DELAY_TOLERANCE) * self.link.delay_s:
            self._describe_link(answer_s)
        self._judge()

    def to_probe(self, eligible: Bools) -> Ints:
        """Return the devices that the controller is to give a test command: any setting other than own control.

        New probes go to `eligible` devices that are untested and within their budget. A device is returned by every
        call until `Probes` lets it go, except while it is silent or deaf. Its test command then stands all the same, as
        `command` explains. Over a flawless link, probing stops as soon as no probe is open, since all have then obeyed
        at once.
        """
        probes, checks = self._probes, self._checks
        if len(probes.open):
            is_given_up = checks.ignored_s[probes.open] > _WITHDRAWN_AFTER_S
            probes.close(self.now_s - checks.obeyed_at_s[probes.open], is_given_up, self.reports.period_s)
            if self.is_flawless and not len(probes.open):
                probes.remaining = 0  # Any device that does not obey will show within seconds.
        active = probes.open[self.is_steerable[probes.open]]
        if not probes.can_add(len(active)):
            return active
        is_untested = checks.obeyed_at_s == -np.inf
        added = probes.add(eligible & self.is_steerable & is_untested & ~self.is_over_budget, len(active))
        checks.tested_s[added] = self.now_s
        return np.append(active, added)

    @property
    def _has_nothing_to_learn(self) -> bool:
        """Whether one more command that was obeyed at once would tell nothing new, so that checks can be skipped."""
        return self.delays.is_known and self.awaits_nothing

    def _judge(self) -> None:
        """Decide which devices are deaf, and which are steerable."""
        if self.all_obey and not (self._checks.any_ignored or self.reports.has_silent):
            return
        self.is_deaf = self._checks.ignored_s > self.delays.patience_s
        self.is_steerable = ~(self.is_deaf | self.reports.is_silent)
        self.all_obey = bool(self.is_steerable.all()) and self.obeying_share == 1
        self._obeys = None

    def _learn(self, answer_s: float) -> None:
        """Renew the estimates that concern the whole fleet, which cost too much to make for every batch."""
        is_early = self.now_s < _EARLY_FOR_S + 2 * self.reports.period_s
        self._learn_at_s = self.now_s + (_EARLY_LEARNING_EVERY_S if is_early else _LEARNING_EVERY_S)
        self.reports.learn()
        self.delays.learn()
        has_lapsed = self._checks.forget_old(self.now_s)
        if has_lapsed is not None:
            self._probes.forget(has_lapsed)
        self._learn_obeying_share()
        self._describe_link(answer_s)

    def _learn_obeying_share(self) -> None:
        """Estimate it from the probed devices if there are any, and otherwise from all that have been tested.

        Probes are the fairest tests, since each stands until it has an answer. An ordinary command may be taken back
        before a deaf device has ignored it for long enough to be found out.
        """
        checks, was_probed = self._checks, self._probes.was_probed
        is_sampled = was_probed if was_probed.any() else checks.tested_s < np.inf
        share = checks.obeying_share(is_sampled, self.is_deaf, self.now_s, is_prompt=self.is_prompt)
        if share is not None:
            self.obeying_share = share
        if not self._has_verdict:
            self._has_verdict = bool(((checks.obeyed_at_s > -np.inf) | self.is_deaf).any())
        self.all_obey &= self.obeying_share == 1
        self._obeys = None

    def _describe_link(self, answer_s: float) -> None:
        """Renew `link`. It passes over small changes of period and delay, since each moves the response time.

        report_s   the fleet's reporting period
        delay_s    `Delays.longest_s`, or until that is known the longest `ignored_s`; but at least `answer_s`
        steerable  the mean of `obeys`

        `steerable` is None, so that nothing is offered, while the link is slow and no device has had a verdict yet.
        Devices that report no setting can have none, and do not wait for one.
        """
        period_s = self.reports.period_s
        delay_s = self.delays.longest_s if self.delays.is_known else float(self._checks.ignored_s.max())
        delay_s = max(delay_s, answer_s)
        steerable = None
        if self._has_verdict or self._setting is None or period_s + delay_s <= 1 + _PROMPT_LAG_S:
            steerable = min(round(float(self.obeys.mean()), 3), 1.0)
        self.link = LinkQuality(
            report_s=_unless_close(period_s, self.link.report_s, _PERIOD_TOLERANCE),
            delay_s=_unless_close(delay_s, self.link.delay_s, _DELAY_TOLERANCE),
            steerable=steerable,
        )


def _unless_close(new_s: float, old_s: float, tolerance: float) -> float:
    """Return the new value to a tenth of a second, or the old one if the two are within this share of the larger."""
    return old_s if math.isclose(new_s, old_s, rel_tol=tolerance) else round(new_s, 1)
