"""The part that every aggregator shares: it takes readings and dispatches, and says when its controller acts."""

import math

import numpy as np
from msgspec.structs import replace

from bspcore.leases import LeaseHolder
from bspcore.limits import LONGEST_REST_S
from bspcore.messages import Columns, Command, Dispatch, Fallback, Outlook, Profiles, Readings, Report
from bspcore.part import Effects, Part, Publish, Route
from bspcore.times import Every, is_recent
from bspcore.topics import AggregatorTopics
from sea.beliefs.beliefs import Beliefs
from sea.beliefs.residual import MeterResidual
from sea.commands import CommandLog, SentCommand
from sea.controller import FleetController, Goal, Reach, Snapshot
from sea.intake import Intake
from sea.outlook import OutlookFinisher
from sea.planned import Planned
from sea.reporting import Reporter, problem_report
from sea.sensor_checks import FreezeWatch

STALE_S = 10.0
_OUTLOOK_EVERY_S = 5.0
_RESTING_OUTLOOK_EVERY_S = 10.0
_COORDINATOR_QUIET_S = 2.0
_UNREPORTED_S = 3.0
"""After batches have given no report for this long, the health of the devices is reported without one."""
_OBSERVATIONS_PER_LAG = 8
_LONGEST_SLOWED_PERIOD_S = 5
"""Over a slow link, a controller observes eight times in each lag, but is not slowed beyond this period."""
_MOST_SILENT_SHARE = 0.75


class Aggregator(Part):
    """Stands between the coordinator and one fleet's gateway, and runs that fleet's controller.

    Each batch of readings updates the beliefs, is shown to the controller if that is due, and is answered with a
    report. Each dispatch that follows an observation, or is urgent, is answered with a command.

        when                                            it reports       and its loads
        readings are fresh and a dispatch is live       totals           are commanded
        no dispatch is live                             totals           are released
        readings are frozen, or over 3/4 are silent     only a problem   are released
        no batch is newer than `STALE_S`                nothing          get no command, so their lease runs out

    What the gateway says of its devices' health goes with every report. If batches come with that but cannot be used,
    it is reported all the same, as the reason may be in it.

    It reports that it is steady while its fleet has settled, its link is flawless, and its controller observes less
    often than each second. If the dispatch then says that the site is at rest, the command lets the gateway leave out
    the batches that hold no news until the next observation.

    With `control` off it only watches: it reports power and baseline, offers nothing and commands nothing. With
    `planned_kw`, that plan takes the place of the fleet's own baseline.
    """

    def __init__(
        self,
        name: str,
        topics: AggregatorTopics,
        controller: FleetController,
        *,
        control: bool = True,
        planned_kw: Planned | None = None,
    ) -> None:
        self.name = name
        self.routes = (
            Route(topics.readings, self._take_readings),
            Route(topics.dispatch, self._take_dispatch),
        )
        self._topics = topics
        self._controller = controller
        self._control = control

        self._intake = Intake(controller)
        self._freeze = FreezeWatch()
        self._read_at_s: float | None = None
        self._profiles: Profiles | None = None
        self._beliefs = Beliefs(0, controller.setting)
        self._residual = MeterResidual()

        self._observation = Every(controller.period_s)
        self._observed_s = 0.0
        """When the controller last observed, on the clock of the beliefs."""
        self._has_observed_since_decision = False
        self._reach = Reach(0, 0)

        self._reporter = Reporter()
        self._unreported: Readings | None = None
        """The latest batch, if it tells of the devices' health and gave no report."""
        self._reported_s = -math.inf
        self._finisher = OutlookFinisher(planned_kw, is_watched=not control)
        self._outlook: Outlook | None = None
        self._outlook_due = Every(_OUTLOOK_EVERY_S)

        self._dispatch: LeaseHolder[Dispatch] = LeaseHolder()
        self._commands = CommandLog()
        self._is_commanding = False
        self._is_steady = False

    def tick(self, now_s: float) -> Effects:
        if not self._has_readings(now_s):
            self._read_at_s = None  # Stale readings stay stale, even if the clock is set back to their time.
        if not self._dispatch.live(now_s):
            yield from self._release(now_s)
        if self._unreported and not is_recent(self._reported_s, now_s, _UNREPORTED_S):
            is_learning = self._outlook is None and self._has_readings(now_s)
            problem = "does not know its baseline yet" if is_learning else "cannot use its readings"
            yield Publish(self._topics.report, problem_report(self._unreported, problem))
            self._unreported = None

    def sense(self, hz: float, now_s: float) -> Effects:
        columns = self._controller.sense(hz, now_s)
        if columns is not None and self._is_commanding and (dispatch := self._dispatch.live(now_s)):
            yield self._send(columns, dispatch, now_s)

    def stop(self, now_s: float) -> Effects:
        """Release the loads, but leave their thresholds: frequency response that was sold is owed through a restart."""
        return self._release(now_s)

    def problems(self, now_s: float) -> list[str]:
        if not self._has_readings(now_s):
            return [f"{self.name} has no fresh readings from its loads"]
        if problem := self._readings_problem():
            return [f"{self.name} {problem}"]
        if not self._dispatch.live(now_s):
            return [f"{self.name} does not hear the coordinator"]
        return []

    def _has_readings(self, now_s: float) -> bool:
        return self._read_at_s is not None and is_recent(self._read_at_s, now_s, STALE_S)

    def _readings_problem(self) -> str:
        """Say why the readings that do arrive cannot be believed, or return an empty string."""
        reports = self._beliefs.reports
        if self._freeze.is_frozen:
            return "has frozen readings"
        if reports.has_silent and np.count_nonzero(reports.is_silent) > _MOST_SILENT_SHARE * self._beliefs.count:
            return "hears too few of its devices"
        return ""

    def _take_readings(self, readings: Readings, now_s: float) -> Effects:
        is_overtaken = self._has_readings(now_s) and readings.time_s <= (self._read_at_s or 0)
        if is_overtaken or not is_recent(readings.time_s, now_s, STALE_S):
            return
        self._unreported = readings if readings.health else None
        columns = self._intake.complete(readings)
        if columns is None:
            return
        self._read_at_s = readings.time_s
        self._profiles = readings.profiles or self._profiles
        snapshot = self._update_beliefs(readings, columns, now_s)

        if self._outlook:
            moving = self._controller.moving_columns(snapshot, self._reach)
            self._freeze.observe(snapshot, moving, self._outlook, readings.left_out)
        if problem := self._readings_problem():
            yield from self._release(now_s)
            yield self._report(problem_report(readings, problem), now_s)
            return

        if self._observation_is_due(readings.time_s) or self._outlook is None:
            snapshot = self._observe(snapshot)
            yield from self._controller.slow_work(now_s)
        yield from self._renew_outlook(readings, now_s)

        if self._outlook:
            yield self._report(self._sum_up(readings, snapshot, self._outlook.baseline_kw[0]), now_s)
        elif readings.command_id is not None and self._control:
            # A predecessor's command is in force, and may hide the baseline.
            yield Publish(self._topics.command, self._commands.release(now_s))

    def _sum_up(self, readings: Readings, snapshot: Snapshot, baseline_kw: float) -> Report:
        """Return the report of a batch that can be believed."""
        if self._control:
            believed_kw = self._controller.believed_kw
            self._reporter.count_error(readings.left_out, self._residual)
            report = self._reporter.controlled(snapshot, self._reach, believed_kw, baseline_kw, self._residual)
        else:
            report = self._reporter.watched(snapshot, baseline_kw, self._residual)
        is_steady = bool(report.settled and self._could_rest())  # numpy has a bool of its own.
        return replace(report, suspect_s=self._freeze.suspect_s, health=readings.health, is_steady=is_steady)

    def _could_rest(self) -> bool:
        """Return whether a batch with no news would tell nothing until the controller next observes."""
        return self._controller.period_s > 1 and self._beliefs.awaits_nothing and not self._freeze.has_repeats

    def _report(self, report: Report, now_s: float) -> Publish[Report]:
        self._unreported = None
        self._reported_s = now_s
        self._is_steady = report.is_steady
        return Publish(self._topics.report, report)

    def _update_beliefs(self, readings: Readings, columns: Columns, now_s: float) -> Snapshot:
        """Bring the beliefs up to this batch, and return both as a snapshot."""
        controller = self._controller
        count = len(columns["power_kw"])
        if count != self._beliefs.count:
            self._start_with_fleet(count)
        beliefs = self._beliefs
        sent = self._commands.look_up(readings.command_id)
        forwarded = sent.setting if sent else None
        reported = columns.get(controller.setting.name) if controller.setting else None
        beliefs.advance(readings.time_s, readings.age_s)
        beliefs.observe(forwarded, reported, max(readings.answer_s, controller.answer_s()))

        if sent is None:
            goal_kw = None
        elif controller.believed_kw is None:
            goal_kw = sent.goal_kw
        else:
            goal_kw = self._residual.expected_kw(beliefs)
        return Snapshot(
            time_s=readings.time_s,
            columns=columns,
            power_kw=float(columns["power_kw"].sum()) + self._reach.silent_extra_kw,
            beliefs=beliefs,
            step_s=beliefs.now_s - self._observed_s,
            goal_kw=goal_kw,
            command_age_s=now_s - sent.time_s if sent else 0.0,
            commanded_s=sent.time_s if sent else None,
            frequency_hz=readings.frequency_hz,
            profiles=self._profiles,
            room_kw=readings.room_kw,
        )

    def _start_with_fleet(self, count: int) -> None:
        """Begin with new beliefs, at the first batch and whenever the number of devices changes."""
        self._beliefs = Beliefs(count, self._controller.setting)
        self._residual = MeterResidual()
        self._observed_s = 0.0
        self._commands.forget()
        self._observation.make_due()

    def _observation_is_due(self, time_s: float) -> bool:
        period_s = self._controller.period_s
        if self._controller.slows_with_link:
            slowed_s = min(self._beliefs.link.lag_s // _OBSERVATIONS_PER_LAG, _LONGEST_SLOWED_PERIOD_S)
            period_s = max(period_s, slowed_s)
        self._observation.period_s = period_s
        return self._observation.due(time_s)

    def _observe(self, snapshot: Snapshot) -> Snapshot:
        """Show the controller the snapshot, and update the bias. Return it with the new power of the silent devices."""
        controller = self._controller
        old_extra_kw = self._reach.silent_extra_kw
        # With no goal to compare them with, readings that may be frozen wind up no integrator.
        reach = controller.observe(replace(snapshot, goal_kw=None) if self._freeze.is_suspect else snapshot)
        self._reach = reach
        self._observed_s = self._beliefs.now_s
        self._has_observed_since_decision = True
        if reach.silent_extra_kw != old_extra_kw:
            snapshot = replace(snapshot, power_kw=snapshot.power_kw - old_extra_kw + reach.silent_extra_kw)

        if controller.believed_kw is None or controller.bias_memory_s is None:
            self._residual.bias_kw = 0.0
        elif snapshot.goal_kw is not None and not self._freeze.is_suspect:
            power_kw = snapshot.power_kw if reach.balance_kw is None else reach.balance_kw
            residual_kw = power_kw - snapshot.goal_kw
            self._residual.update_bias(residual_kw, snapshot.step_s, self._beliefs, controller.bias_memory_s)
        return snapshot

    def _renew_outlook(self, readings: Readings, now_s: float) -> Effects:
        """Make and publish the outlook, if it is due or the coordinator may lack one."""
        dispatch = self._dispatch.live(now_s)
        is_resting = dispatch is not None and dispatch.is_resting
        self._outlook_due.period_s = _RESTING_OUTLOOK_EVERY_S if is_resting else _OUTLOOK_EVERY_S
        # A coordinator that has gone quiet may be starting, and can do nothing without an outlook.
        quiet_after_s = LONGEST_REST_S if is_resting else _COORDINATOR_QUIET_S
        coordinator_is_quiet = dispatch is None or now_s - dispatch.sent_s > quiet_after_s
        if not (self._outlook_due.due(now_s) or self._outlook is None or coordinator_is_quiet):
            return
        outlook = self._controller.outlook(now_s)
        if outlook is None:
            self._outlook = None
            return
        noise_kw = self._residual.noise_kw
        self._outlook = self._finisher.finish(outlook, readings, self._beliefs.link, noise_kw, self._reach)
        yield Publish(self._topics.outlook, self._outlook)

    def _take_dispatch(self, dispatch: Dispatch, now_s: float) -> Effects:
        if not self._dispatch.take(dispatch, now_s):
            return
        if not self._dispatch.live(now_s) or self._readings_problem():
            yield from self._release(now_s)
            return
        can_decide = self._control and self._outlook is not None and self._has_readings(now_s)
        is_due = self._has_observed_since_decision or dispatch.urgent
        if not (can_decide and is_due):
            return

        self._has_observed_since_decision = False
        bias_kw = self._residual.bias_kw
        goal = Goal(dispatch.power_kw - bias_kw, dispatch.ahead, dispatch.bands, dispatch.is_delivering, bias_kw)
        columns = self._controller.decide(goal, now_s)
        believed_kw = self._controller.believed_kw
        self._residual.note_intended(dispatch.power_kw if believed_kw is None else believed_kw, self._beliefs)
        if thresholds := self._controller.new_thresholds():
            yield Publish(self._topics.thresholds, self._commands.thresholds(thresholds, now_s))
        yield self._send(columns, dispatch, now_s)

    def _send(self, columns: Columns, dispatch: Dispatch, now_s: float) -> Publish[Command]:
        """Return the controller's columns as a command. The beliefs have the last word on the setting."""
        setting = None
        if self._controller.setting:
            name = self._controller.setting.name
            setting = self._beliefs.command(columns[name])
            columns = columns | {name: setting}
        fallback = None
        if self._outlook and self._controller.keeps_baseline_alone:
            fallback = Fallback(self._outlook.start_s, self._outlook.baseline_kw)
        self._is_commanding = True
        rest_until_s = self._observation.next_s if dispatch.is_resting and self._is_steady else 0.0
        sent = SentCommand(now_s, dispatch.power_kw, setting)
        command = self._commands.command(columns, fallback, sent, rest_until_s)
        return Publish(self._topics.command, command)

    def _release(self, now_s: float) -> Effects:
        """Hand the loads back to their own controllers, if they are being commanded."""
        if self._is_commanding:
            self._is_commanding = False
            self._controller.release()
            self._beliefs.command(None)
            yield Publish(self._topics.command, self._commands.release(now_s))
