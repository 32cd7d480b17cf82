"""The part that every aggregator shares: leases, beliefs about its devices, and reports to the coordinator."""

from collections import OrderedDict
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from bspcore.leases import LeaseHolder
from bspcore.messages import Columns, Command, Dispatch, Fallback, Outlook, Profiles, Readings, Report
from bspcore.part import Effects, Part, Publish, Route
from bspcore.times import Every, is_recent
from bspcore.topics import AggregatorTopics
from sea.beliefs.beliefs import Beliefs
from sea.beliefs.tracking import Tracking
from sea.controller import FleetController, Goal, Reach, Snapshot
from sea.intake import Intake
from sea.metering import MeterVariance
from sea.outlook import as_measured, as_watched
from sea.planned import Planned, around_plan
from sea.trust import FreezeWatch

LEASE_S = 15.0
STALE_S = 10.0
_OUTLOOK_EVERY_S = 5.0
_UNHEARD_S = 2.0
_COMMANDS_REMEMBERED = 256
_SETTLED_SHARE = 0.05
_SETTLED_FLOOR_KW = 0.5
_ERROR_MEMORY = 0.1
_DECISIONS_PER_LAG, _LONGEST_PACE_S = 8, 5
_WATCHED_MEMORY_S = 180.0
_NEWS_SHARE = 0.05
_MOST_SILENT_SHARE = 0.75
_FROZEN = "has frozen readings"
_DEVICES_SILENT = "hears too few of its devices"


class _Sent(NamedTuple):
    time_s: float
    goal_kw: float
    setting: NDArray[Any] | None


class Aggregator(Part):
    """It updates its beliefs with each batch of readings, and has its controller act on them.

    With `control` off it only watches: it reports power and baseline, and offers nothing.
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
        self._planned_kw = planned_kw
        self._read_at_s: float | None = None
        self._intake = Intake(controller)
        self._beliefs = Beliefs(0, controller.setting)
        self._tracking = Tracking()
        self._variance = MeterVariance()
        self._observation = Every(controller.period_s)
        self._observed_s = 0.0
        self._profiles: Profiles | None = None
        self._reach = Reach(0, 0)
        self._has_news = False
        self._freeze = FreezeWatch()
        self._dispatch: LeaseHolder[Dispatch] = LeaseHolder()
        self._command: Command | None = None
        self._last_id = 0
        self._sent: OrderedDict[int, _Sent] = OrderedDict()
        self._error_kw = self._departure_kw = 0.0
        self._outlook: Outlook | None = None
        self._revision, self._offered_steerable = 0, 1.0
        self._outlook_due = Every(_OUTLOOK_EVERY_S)

    def tick(self, now_s: float) -> Effects:
        if not self._has_readings(now_s):  # For good, even if the clock comes by their time again.
            self._read_at_s = None
        return () if self._dispatch.live(now_s) else self._release(now_s)

    def sense(self, hz: float, now_s: float) -> Effects:
        columns = self._controller.sense(hz, now_s)
        if columns is not None and self._command and (dispatch := self._dispatch.live(now_s)):
            yield self._send(columns, dispatch.power_kw, now_s)

    def stop(self, now_s: float) -> Effects:
        """Thresholds are left standing: what was sold as frequency response is owed through a restart too."""
        return self._release(now_s)

    def problems(self, now_s: float) -> list[str]:
        if not self._has_readings(now_s):
            return [f"{self.name} has no fresh readings from its loads"]
        if blindness := self._blindness():
            return [f"{self.name} {blindness}"]
        if not self._dispatch.live(now_s):
            return [f"{self.name} does not hear the coordinator"]
        return []

    def _has_readings(self, now_s: float) -> bool:
        return self._read_at_s is not None and is_recent(self._read_at_s, now_s, STALE_S)

    def _blindness(self) -> str:
        """Say why the readings that do arrive cannot be believed, or nothing."""
        reports = self._beliefs.reports
        if self._freeze.is_frozen:
            return _FROZEN
        if reports.has_silent and np.count_nonzero(reports.is_silent) > _MOST_SILENT_SHARE * self._beliefs.count:
            return _DEVICES_SILENT
        return ""

    def _take_readings(self, readings: Readings, now_s: float) -> Effects:
        overtaken = self._has_readings(now_s) and readings.time_s <= (self._read_at_s or 0)
        if overtaken or not is_recent(readings.time_s, now_s, STALE_S):
            return
        columns = self._intake.complete(readings)
        if columns is None:
            return
        self._read_at_s = readings.time_s
        self._profiles = readings.profiles or self._profiles
        snapshot = self._believe(readings, columns, now_s)
        if self._outlook:
            self._freeze.observe(snapshot, self._controller.moving_columns(snapshot, self._reach), self._outlook)
        if blindness := self._blindness():
            yield from self._release(now_s)
            yield Publish(self._topics.report, Report(readings.time_s, 0, 0, 0, settled=False, problem=blindness))
            return
        if self._observation_is_due(readings.time_s) or self._outlook is None:
            snapshot = self._observe(snapshot)
            yield from self._controller.slow_work(now_s)
        yield from self._announce(readings, now_s)
        if self._outlook:
            yield Publish(self._topics.report, self._make_report(snapshot, self._outlook))
        elif readings.command_id is not None and self._control:
            # A predecessor's command is in force, and may hide the baseline.
            yield self._send_release(now_s)

    def _believe(self, readings: Readings, columns: Columns, now_s: float) -> Snapshot:
        """Bring the beliefs up to this batch."""
        controller, count = self._controller, len(columns["power_kw"])
        if count != self._beliefs.count:
            self._beliefs, self._tracking, self._observed_s = Beliefs(count, controller.setting), Tracking(), 0.0
            self._sent.clear()
            self._observation.make_due()
        beliefs, sent = self._beliefs, self._sent_command(readings.command_id)
        beliefs.advance(readings.time_s, readings.age_s)
        reported = columns.get(controller.setting.column) if controller.setting else None
        beliefs.observe(sent.setting if sent else None, reported, max(readings.answer_s, controller.answer_s()))
        goal_kw = None
        if sent:
            goal_kw = sent.goal_kw if controller.believed_kw is None else self._tracking.shown_kw(beliefs)
        return Snapshot(
            readings.time_s,
            columns,
            float(columns["power_kw"].sum()) + self._reach.unheard_kw,
            beliefs,
            beliefs.now_s - self._observed_s,
            goal_kw,
            now_s - sent.time_s if sent else 0.0,
            sent.time_s if sent else None,
            readings.frequency_hz,
            self._profiles,
        )

    def _sent_command(self, command_id: int | None) -> _Sent | None:
        """Return the one with this id. Those before it will never be in force again, and are forgotten."""
        if command_id not in self._sent:
            return None
        while (oldest_id := next(iter(self._sent))) != command_id:
            del self._sent[oldest_id]
        return self._sent[oldest_id]

    def _observation_is_due(self, time_s: float) -> bool:
        controller = self._controller
        pace_s = min(self._beliefs.link.lag_s // _DECISIONS_PER_LAG, _LONGEST_PACE_S) * controller.slows_with_link
        self._observation.period_s = max(controller.period_s, pace_s)
        return self._observation.due(time_s)

    def _observe(self, snapshot: Snapshot) -> Snapshot:
        """Show the controller the readings. Return them with what it now believes of its silent devices."""
        controller, unheard_kw = self._controller, self._reach.unheard_kw
        # With no goal to compare them with, readings that may be frozen wind up no integrator.
        self._reach = controller.observe(replace(snapshot, goal_kw=None) if self._freeze.is_suspect else snapshot)
        self._observed_s, self._has_news = self._beliefs.now_s, True
        if self._reach.unheard_kw != unheard_kw:
            snapshot = replace(snapshot, power_kw=snapshot.power_kw - unheard_kw + self._reach.unheard_kw)
        if controller.believed_kw is None or controller.bias_memory_s is None:
            self._tracking.bias_kw = 0.0
        elif snapshot.goal_kw is not None and not self._freeze.is_suspect:
            power_kw = snapshot.power_kw if self._reach.balance_kw is None else self._reach.balance_kw
            self._tracking.follow(power_kw - snapshot.goal_kw, snapshot.step_s, self._beliefs, controller.bias_memory_s)
        return snapshot

    def _announce(self, readings: Readings, now_s: float) -> Effects:
        dispatch = self._dispatch.live(now_s)
        # A coordinator that has gone quiet may be starting, and can do nothing without an outlook.
        is_unheard = dispatch is None or now_s - dispatch.sent_s > _UNHEARD_S
        if self._outlook_due.due(now_s) or self._outlook is None or is_unheard:
            self._outlook = self._make_outlook(readings, now_s)
            if self._outlook:
                yield Publish(self._topics.outlook, self._outlook)

    def _make_outlook(self, readings: Readings, now_s: float) -> Outlook | None:
        outlook = self._controller.outlook(now_s)
        if outlook is None:
            return None
        outlook = as_measured(outlook, self._beliefs.link, self._tracking.noise_kw, self._reach)
        if not self._control:
            outlook = as_watched(outlook)
        if self._planned_kw:
            outlook = around_plan(outlook, self._planned_kw)
        # The offer is made anew when a good part of the fleet is found deaf, falls silent or comes back.
        steerable = outlook.link.steerable or 0.0
        if abs(steerable - self._offered_steerable) > _NEWS_SHARE:
            self._revision, self._offered_steerable = self._revision + 1, steerable
        revision = outlook.revision + self._revision
        return replace(outlook, revision=revision, simulated=readings.simulated, time_s=readings.time_s)

    def _make_report(self, snapshot: Snapshot, outlook: Outlook) -> Report:
        reach, believed_kw = self._reach, self._controller.believed_kw
        settled = False
        if not self._control:
            believed_kw = self._believed_of_watched(snapshot, outlook)
            power_kw = snapshot.power_kw if believed_kw is None else believed_kw
            reach = Reach(power_kw, power_kw)
        elif snapshot.goal_kw is not None:
            miss_kw = snapshot.power_kw - reach.response_kw - snapshot.goal_kw - self._tracking.bias_kw
            self._tracking.note_noise(miss_kw)
            self._error_kw += _ERROR_MEMORY * (miss_kw - self._error_kw)
            settled = abs(self._error_kw) <= max(_SETTLED_SHARE * outlook.baseline_kw[0], _SETTLED_FLOOR_KW)
        if self._control and believed_kw is not None:
            believed_kw += self._tracking.bias_kw + reach.response_kw
        return Report(
            snapshot.time_s,
            snapshot.power_kw,
            reach.min_kw + self._tracking.bias_kw * self._control,
            reach.max_kw + self._tracking.bias_kw * self._control,
            settled,
            reach.wish_kw,
            reach.response_kw,
            reach.state,
            step_kw=reach.step_kw,
            believed_kw=believed_kw,
            variance_kw2_s=self._variance.observe(snapshot.columns["power_kw"], self._beliefs.reports),
        )

    def _believed_of_watched(self, snapshot: Snapshot, outlook: Outlook) -> float | None:
        """Old readings of a wandering fleet are not worth chasing, so only its lasting departure is passed on."""
        baseline_kw = outlook.baseline_kw[0]
        self._tracking.note_noise(snapshot.power_kw - baseline_kw)
        if self._beliefs.is_prompt:
            return None
        self._departure_kw += (snapshot.power_kw - baseline_kw - self._departure_kw) / _WATCHED_MEMORY_S
        return baseline_kw + self._departure_kw

    def _take_dispatch(self, dispatch: Dispatch, now_s: float) -> Effects:
        if not self._dispatch.take(dispatch, now_s):
            return
        if not self._dispatch.live(now_s) or self._blindness():
            yield from self._release(now_s)
        elif self._control and self._outlook and self._has_readings(now_s) and (self._has_news or dispatch.urgent):
            self._has_news = False
            bias_kw = self._tracking.bias_kw
            goal = Goal(dispatch.power_kw - bias_kw, dispatch.ahead, dispatch.bands, dispatch.is_delivering, bias_kw)
            columns = self._controller.decide(goal, now_s)
            believed_kw = self._controller.believed_kw
            self._tracking.intend(dispatch.power_kw if believed_kw is None else believed_kw, self._beliefs)
            if thresholds := self._controller.new_thresholds():
                self._last_id = Command.next_id(self._last_id, now_s)
                yield Publish(
                    self._topics.thresholds, Command(self._last_id, now_s, thresholds.until_s, thresholds.columns)
                )
            yield self._send(columns, dispatch.power_kw, now_s)

    def _send(self, columns: Columns, goal_kw: float, now_s: float) -> Publish[Command]:
        setting = None
        if self._controller.setting:
            name = self._controller.setting.column
            setting = self._beliefs.command(columns[name])
            columns = columns | {name: setting}
        fallback = None
        if self._outlook and self._controller.keeps_baseline_alone:
            fallback = Fallback(self._outlook.start_s, self._outlook.baseline_kw)
        self._last_id = Command.next_id(self._last_id, now_s)
        self._command = Command(self._last_id, now_s, now_s + LEASE_S, columns, fallback)
        self._sent[self._last_id] = _Sent(now_s, goal_kw, setting)
        if len(self._sent) > _COMMANDS_REMEMBERED:
            self._sent.popitem(last=False)
        return Publish(self._topics.command, self._command)

    def _release(self, now_s: float) -> Effects:
        if self._command:
            self._command = None
            self._controller.release()
            self._beliefs.command(None)
            yield self._send_release(now_s)

    def _send_release(self, now_s: float) -> Publish[Command]:
        self._last_id = Command.next_id(self._last_id, now_s)
        return Publish(self._topics.command, Command(self._last_id, now_s, now_s, {}))
