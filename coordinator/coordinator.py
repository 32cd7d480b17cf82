"""The coordinator as a part: which message or moment sets off which of its loops."""

import math
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any

from bspcore.errors import MalformedMessageError
from bspcore.limits import OPEN_ACTIVATIONS
from bspcore.messages import Beacon, Cancellation, Dispatch, Frequency, Offer, Outlook, Report, Setpoint, Status
from bspcore.part import COORDINATOR, Effects, Part, Publish, Route, Solve
from bspcore.times import INTERVAL_S, Every, to_iso
from bspcore.topics import AggregatorTopics, OperatorTopics, beacon_topic
from coordinator import planning
from coordinator.archive import Archive
from coordinator.commitment import Commitment
from coordinator.desk import Desk, read_activation, refuse_malformed
from coordinator.dispatcher import Dispatcher
from coordinator.journal.journal import Journal
from coordinator.ledger import Ledger
from coordinator.members import GATE_S, SILENT_AFTER_S, Member, Members
from coordinator.offers import grounds_of, make_offer, unofferable
from coordinator.open_commitments import OpenCommitments
from coordinator.presence import Presence, site_is_taken
from coordinator.settings import Contract, CoordinatorSettings
from coordinator.shortfall import ShortfallWatch
from coordinator.signals import Sample
from coordinator.status import make_status
from coordinator.supply import Supply

LEASE_S = 10.0
_MUSTER_TICKS = 15
"""At start-up, how long it waits for every aggregator to be heard."""
_HURRIED_MUSTER_TICKS = 3
"""The same in mid-delivery."""


class Coordinator(Part):
    name = COORDINATOR
    # Halfway between readings: the reports are in, and the commands arrive before the next second.
    tick_phase_s = 0.5

    def __init__(
        self,
        site: str,
        aggregators: list[str],
        settings: CoordinatorSettings,
        journal: Journal,
        contracts: Mapping[str, Contract],
    ) -> None:
        self.status: Status | None = None
        self.offer: Offer | None = None
        self.answers: Counter[str] = Counter()
        self.members = Members(aggregators)
        self.open_commitments = OpenCommitments(settings)
        self.journal = journal
        self.ledger = Ledger(journal)
        self.topics = OperatorTopics(site)
        self._site = site
        self._aggregators = {name: AggregatorTopics(site, name) for name in aggregators}
        self._beacon = beacon_topic(site)
        self._presence = Presence(journal.name)
        self._desk = Desk(self.open_commitments, journal, contracts)
        self._archive = Archive(journal, self.ledger, settings, self.open_commitments, self.members)
        self._dispatcher = Dispatcher(settings, self.members, self.open_commitments)
        self._shortfall = ShortfallWatch()
        self._waiting: list[Commitment] = []
        self._muster_ticks_left = _MUSTER_TICKS
        self._time_s = math.inf
        self._grounds: object = None
        self._planning = Every(INTERVAL_S, lead_s=GATE_S)
        self._offering = Every(INTERVAL_S, lead_s=GATE_S)
        self._is_planning = False
        self._last_id = 0
        routes: list[Route[Any]] = [
            Route(self.topics.activation, self.take_activation),
            Route(self.topics.cancel, self.take_cancellation),
            Route(self.topics.frequency, self._take_frequency),
            Route(self.topics.setpoint, self._take_setpoint),
            Route(self._beacon, self._take_beacon),
        ]
        for name, topics in self._aggregators.items():
            routes.append(Route(topics.report, partial(self._take_report, name)))
            routes.append(Route(topics.outlook, partial(self._take_outlook, name)))
        self.routes = routes

    def tick(self, now_s: float) -> Effects:
        if self._presence.has_given_way:
            raise site_is_taken(self._site)
        yield Publish(self._beacon, self._presence.beacon(now_s))
        self._keep_time(now_s)
        self.journal.note_baselines(self.members.fix_baselines(now_s))
        heard = self.members.heard(now_s)
        if self._muster_ticks_left:
            self._muster_ticks_left = 0 if len(heard) == len(self._aggregators) else self._muster_ticks_left - 1
            if self._muster_ticks_left:
                return
        self.open_commitments.drop_finished(now_s)
        while self._waiting:
            yield from self._answer(self._waiting.pop(0), now_s)
        yield from self._dispatch(heard, now_s, is_tick=True)
        yield from self._offer_if_due(heard, now_s)
        second, requested_kw = math.floor(now_s), self.open_commitments.requested_kw(now_s)
        departure_kw = sum(member.report.best_kw - self.members.baseline_kw(member.name, second) for member in heard)
        self._shortfall.observe(self.open_commitments.running(now_s), departure_kw - sum(requested_kw.values()), heard)
        problems = self.problems(now_s)
        self.status = make_status(second, self.members, heard, self._dispatcher.asked_kw, requested_kw, problems)
        yield Publish(self.topics.status, self.status)
        self._archive.keep(second, self.status, heard, self._dispatcher)
        yield from self._plan_if_due(now_s)

    def stop(self, now_s: float) -> Effects:
        """Its commitments stay in the journal, and are taken up again at the next start."""
        self.ledger.flush()
        if self._presence.has_given_way:
            return
        self._last_id = Dispatch.next_id(self._last_id, now_s)
        for topics in self._aggregators.values():
            yield Publish(topics.dispatch, Dispatch(self._last_id, now_s, now_s, 0.0))
        yield self.withdrawal(now_s)

    def withdrawal(self, now_s: float) -> Publish[Offer]:
        return Publish(self.topics.offer, Offer(to_iso(now_s), [], self.members.simulated))

    def problems(self, now_s: float) -> list[str]:
        problems = self.members.problems(now_s) + self.open_commitments.problems(now_s)
        problems += filter(None, (self._shortfall.problem, self.journal.fault))
        return problems or ["the coordinator is starting"] * (self._muster_ticks_left > 0)

    def plans_due_s(self, now_s: float) -> dict[str, float]:
        outlooks = {name: self.members.outlook(name) for name in self.members.names}
        return {name: outlook.plan_due_s for name, outlook in outlooks.items() if outlook and outlook.plan_due_s}

    def take_activation(self, fields: dict[str, Any], now_s: float) -> Effects:
        try:
            request = read_activation(fields)
        except MalformedMessageError as error:
            if reply := refuse_malformed(fields, error):
                yield Publish(self.topics.reply, reply)
            raise
        if self._muster_ticks_left and len(self._waiting) < OPEN_ACTIVATIONS:
            self._waiting.append(request)
        else:
            yield from self._answer(request, now_s)

    def take_cancellation(self, cancellation: Cancellation, now_s: float) -> Effects:
        activation_id = str(cancellation.id)
        self._keep_time(now_s)
        for request in [request for request in self._waiting if request.id == activation_id]:
            self._waiting.remove(request)
            yield from self._answer(request, now_s)
        reply, has_changed = self._desk.cancel(activation_id, now_s)
        yield Publish(self.topics.cancel_reply, reply)
        if has_changed:
            self.reconsider()

    def _keep_time(self, now_s: float) -> None:
        """At the start, and when the clock is set back over things that it had ended, the journal is read."""
        if now_s < self._time_s - 1:
            if now_s + SILENT_AFTER_S < self._time_s < math.inf:
                self.members.forget_reports()
                self.open_commitments.forget_signals()
            self._archive.restore(now_s)
            self.reconsider()
            if self.open_commitments.running(now_s):
                self._muster_ticks_left = min(self._muster_ticks_left, _HURRIED_MUSTER_TICKS)
                self._dispatcher.resume()
        self._time_s = now_s

    def reconsider(self) -> None:
        self._planning.make_due()
        self._offering.make_due()

    def _answer(self, request: Commitment, now_s: float) -> Effects:
        if self._presence.has_given_way:
            return
        self._keep_time(now_s)
        reply, is_new = self._desk.answer(request, now_s, partial(self._supply, now_s))
        self.answers[reply.status] += 1
        if is_new:
            # The fastest aggregators start on it now, and need not wait for the plan.
            yield from self._dispatch(self.members.heard(now_s), now_s, is_tick=False)
            self.reconsider()
        yield Publish(self.topics.reply, reply)

    def _dispatch(self, heard: list[Member], now_s: float, *, is_tick: bool) -> Effects:
        dispatcher = self._dispatcher
        dispatcher.step(heard, now_s, is_tick=is_tick)
        self._last_id = Dispatch.next_id(self._last_id, now_s)
        for name, power_kw in dispatcher.asked_kw.items():
            dispatch = Dispatch(
                self._last_id,
                now_s,
                now_s + LEASE_S,
                power_kw,
                dispatcher.ahead(name),
                dispatcher.request_has_changed,
                dispatcher.bands.get(name, ()),
                dispatcher.is_delivering,
            )
            yield Publish(self._aggregators[name].dispatch, dispatch)

    def _offer_if_due(self, heard: list[Member], now_s: float) -> Effects:
        barred = unofferable(
            can_commit=not self.journal.fault, has_frequency=not self.open_commitments.frequency.has_failed(now_s)
        )
        grounds = ({member.name: grounds_of(member) for member in heard}, barred)
        if grounds != self._grounds:
            self._grounds = grounds
            self.reconsider()
        if self._offering.due(now_s):
            self.offer = make_offer(self.members, self.open_commitments.commitments, self._supply(now_s), barred)
            yield Publish(self.topics.offer, self.offer)

    def _plan_if_due(self, now_s: float) -> Effects:
        if self._is_planning or not self._planning.due(now_s):
            return
        commitments, supply = self.open_commitments.commitments, self._supply(now_s)

        def adopt(plan: planning.Plan | None, now_s: float) -> Effects:
            self._is_planning = False
            self._dispatcher.adopt(planning.proportional_plan(commitments, supply) if plan is None else plan, now_s)
            return ()

        self._is_planning = True
        yield Solve("plan", partial(planning.optimal_plan, commitments, supply), adopt, planning.TIME_LIMIT_S)

    def _supply(self, now_s: float) -> Supply:
        return Supply(self.members.heard(now_s), now_s, self._dispatcher.granted_kw)

    def _take_beacon(self, beacon: Beacon, now_s: float) -> Effects:
        if self._presence.hears_a_rival(beacon, now_s):
            self._offering.make_due()  # The broker may have kept the rival's.
        return ()

    def _take_report(self, name: str, report: Report, now_s: float) -> Effects:
        self.members.take_report(name, report, now_s)
        return ()

    def _take_outlook(self, name: str, outlook: Outlook, now_s: float) -> Effects:
        self.members.take_outlook(name, outlook, now_s)
        return ()

    def _take_frequency(self, frequency: Frequency, now_s: float) -> Effects:
        self.open_commitments.frequency.take(Sample.at(frequency.time, frequency.hz), now_s)
        return ()

    def _take_setpoint(self, setpoint: Setpoint, now_s: float) -> Effects:
        self.open_commitments.take_setpoint(setpoint.id, Sample.at(setpoint.time, setpoint.value), now_s)
        return ()
