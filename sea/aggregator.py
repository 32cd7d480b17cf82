"""The part that every aggregator shares: leases, stale readings, and reports to the coordinator."""

from collections import OrderedDict

from msgspec.structs import replace

from bspcore.leases import Held
from bspcore.messages import Columns, Command, Dispatch, Outlook, Readings, Report, Room
from bspcore.part import Effects, Part, Publish, Route
from bspcore.times import Every, is_recent
from bspcore.topics import AggregatorTopics, require_columns
from sea.controller import Controller, Goal, Reach, Snapshot
from sea.planned import Planned, around_plan
from sea.trust import FreezeWatch, plausible

LEASE_S = 15.0
STALE_S = 10.0
_OUTLOOK_EVERY_S = 5.0
_UNHEARD_S = 2.0
_COMMANDS_REMEMBERED = 256
_SETTLED_SHARE = 0.05
_SETTLED_FLOOR_KW = 0.5
_ERROR_MEMORY = 0.1
_FROZEN = "has frozen readings"


class Aggregator(Part):
    """With `control` off it only watches: it reports power and baseline, and offers nothing."""

    def __init__(
        self,
        name: str,
        topics: AggregatorTopics,
        controller: Controller,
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
        self._slow_columns: Columns = {}
        self._observation = Every(controller.period_s)
        self._reach = Reach(0, 0)
        self._has_news = False
        self._freeze = FreezeWatch()
        self._dispatch: Held[Dispatch] = Held()
        self._command: Command | None = None
        self._last_id = 0
        self._sent: OrderedDict[int, tuple[float, float]] = OrderedDict()
        self._error_kw = 0.0
        self._outlook: Outlook | None = None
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
        if self._freeze.is_frozen:
            return [f"{self.name} {_FROZEN}"]
        if not self._dispatch.live(now_s):
            return [f"{self.name} does not hear the coordinator"]
        return []

    def _has_readings(self, now_s: float) -> bool:
        return self._read_at_s is not None and is_recent(self._read_at_s, now_s, STALE_S)

    def _take_readings(self, readings: Readings, now_s: float) -> Effects:
        overtaken = self._has_readings(now_s) and readings.time_s <= (self._read_at_s or 0)
        if overtaken or not is_recent(readings.time_s, now_s, STALE_S):
            return
        columns = self._complete(readings.columns)
        if columns is None:
            return
        snapshot = self._snapshot(readings, columns, now_s)
        self._read_at_s = readings.time_s
        if self._outlook:
            self._freeze.observe(snapshot, self._controller.moving_columns(snapshot, self._reach), self._outlook)
        if self._freeze.is_frozen:
            yield from self._release(now_s)
            yield Publish(self._topics.report, Report(readings.time_s, 0, 0, 0, settled=False, problem=_FROZEN))
            return
        if self._observation.due(readings.time_s) or self._outlook is None:
            # With no goal to compare them with, readings that may be frozen wind up no integrator.
            self._reach = self._controller.observe(
                replace(snapshot, goal_kw=None) if self._freeze.is_suspect else snapshot
            )
            self._has_news = True
            yield from self._controller.slow_work(now_s)
        yield from self._announce(readings, now_s)
        if self._outlook:
            yield Publish(self._topics.report, self._make_report(snapshot, self._reach, self._outlook))
        elif readings.command_id is not None and self._control:
            # A predecessor's command is in force, and may hide the baseline.
            yield self._send_release(now_s)

    def _announce(self, readings: Readings, now_s: float) -> Effects:
        dispatch = self._dispatch.live(now_s)
        # A coordinator that has gone quiet may be starting, and can do nothing without an outlook.
        is_unheard = dispatch is None or now_s - dispatch.sent_s > _UNHEARD_S
        if self._outlook_due.due(now_s) or self._outlook is None or is_unheard:
            self._outlook = self._make_outlook(readings, now_s)
            if self._outlook:
                yield Publish(self._topics.outlook, self._outlook)

    def _complete(self, columns: Columns) -> Columns | None:
        """Add the slow columns, or return None until they have come."""
        controller = self._controller
        count = max(len(columns.get("power_kw", ())), 1)
        slow = {name: columns[name] for name in controller.slow_columns if name in columns}
        require_columns(columns, ("power_kw", *controller.reading_columns, *slow), count)
        controller.check_count(count)
        columns = plausible(columns, controller.plausible_ranges)
        self._slow_columns |= {name: columns[name] for name in slow}
        if any(len(self._slow_columns.get(name, ())) != count for name in controller.slow_columns):
            return None
        return self._slow_columns | columns

    def _snapshot(self, readings: Readings, columns: Columns, now_s: float) -> Snapshot:
        power_kw = float(columns["power_kw"].sum())
        sent_s, goal_kw = self._sent.get(readings.command_id or 0, (None, None))
        age_s = 0.0 if sent_s is None else now_s - sent_s
        return Snapshot(
            readings.time_s, columns, power_kw, goal_kw, age_s, sent_s, readings.frequency_hz, readings.profiles
        )

    def _make_outlook(self, readings: Readings, now_s: float) -> Outlook | None:
        outlook = self._controller.outlook(now_s)
        if outlook and not self._control:
            no_room = Room([0.0] * len(outlook.baseline_kw))
            outlook = replace(outlook, increase=no_room, decrease=no_room)
        if outlook and self._planned_kw:
            outlook = around_plan(outlook, self._planned_kw)
        return outlook and replace(outlook, simulated=readings.simulated, time_s=readings.time_s)

    def _make_report(self, snapshot: Snapshot, reach: Reach, outlook: Outlook) -> Report:
        if not self._control:
            reach = Reach(snapshot.power_kw, snapshot.power_kw)
        settled = False
        if snapshot.goal_kw is not None:
            self._error_kw += _ERROR_MEMORY * (
                snapshot.power_kw - reach.response_kw - snapshot.goal_kw - self._error_kw
            )
            settled = abs(self._error_kw) <= max(_SETTLED_SHARE * outlook.baseline_kw[0], _SETTLED_FLOOR_KW)
        return Report(
            snapshot.time_s,
            snapshot.power_kw,
            reach.min_kw,
            reach.max_kw,
            settled,
            reach.wish_kw,
            reach.response_kw,
            reach.state,
            step_kw=reach.step_kw,
        )

    def _take_dispatch(self, dispatch: Dispatch, now_s: float) -> Effects:
        if not self._dispatch.take(dispatch, now_s):
            return
        if self._freeze.is_frozen or not self._dispatch.live(now_s):
            yield from self._release(now_s)
        elif self._control and self._outlook and self._has_readings(now_s) and (self._has_news or dispatch.urgent):
            self._has_news = False
            columns = self._controller.decide(
                Goal(dispatch.power_kw, dispatch.ahead, dispatch.bands, dispatch.is_delivering), now_s
            )
            if thresholds := self._controller.new_thresholds():
                self._last_id = Command.next_id(self._last_id, now_s)
                yield Publish(
                    self._topics.thresholds, Command(self._last_id, now_s, thresholds.until_s, thresholds.columns)
                )
            yield self._send(columns, dispatch.power_kw, now_s)

    def _send(self, columns: Columns, goal_kw: float, now_s: float) -> Publish[Command]:
        self._last_id = Command.next_id(self._last_id, now_s)
        self._command = Command(self._last_id, now_s, now_s + LEASE_S, columns)
        self._sent[self._last_id] = (now_s, goal_kw)
        if len(self._sent) > _COMMANDS_REMEMBERED:
            self._sent.popitem(last=False)
        return Publish(self._topics.command, self._command)

    def _release(self, now_s: float) -> Effects:
        if self._command:
            self._command = None
            self._controller.release()
            yield self._send_release(now_s)

    def _send_release(self, now_s: float) -> Publish[Command]:
        self._last_id = Command.next_id(self._last_id, now_s)
        return Publish(self._topics.command, Command(self._last_id, now_s, now_s, {}))
