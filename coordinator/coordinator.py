"""The coordinator as a part: which message or moment sets off which of its loops."""

import math
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any

from msgspec.structs import replace

from bspcore.errors import MalformedMessageError
from bspcore.limits import OPEN_ACTIVATIONS
from bspcore.messages import Beacon, Cancellation, Dispatch, Frequency, Offer, Outlook, Report, Setpoint, Status
from bspcore.part import COORDINATOR, Effects, Part, Publish, Route, Solve
from bspcore.times import INTERVAL_S, Every, to_iso
from bspcore.topics import AggregatorTopics, OperatorTopics, beacon_topic
from coordinator import planning
from coordinator.archive import Archive
from coordinator.capacity import CapacityTable
from coordinator.commitment import Commitment
from coordinator.dispatcher import Dispatcher
from coordinator.journal.journal import Journal
from coordinator.ledger import Ledger
from coordinator.members import GATE_CLOSURE_S, SILENT_AFTER_S, Member, Members
from coordinator.offers import make_offer, offer_fingerprint, suspended_services
from coordinator.open_commitments import OpenCommitments
from coordinator.presence import Presence, site_is_taken
from coordinator.request_handler import RequestHandler, read_activation, refuse_malformed
from coordinator.rest import Rest
from coordinator.settings import Contract, CoordinatorSettings
from coordinator.shortfall import ShortfallWatch
from coordinator.signals import Sample
from coordinator.status import make_status

LEASE_S = 10.0
"""A set-point lapses after this long, unless it is renewed."""
_STARTUP_TICKS = 15
"""How long a coordinator that has just started waits for every aggregator to be heard."""
_STARTUP_TICKS_IN_DELIVERY = 3
"""The same if it finds a commitment running."""
_CLOCK_JITTER_S = 1
"""A clock that goes back by no more than this has not been set back."""


class Coordinator(Part):
    """Stands between the system operator and the aggregators of one site.

        state       while                                           it
        starting    some aggregator is unheard, for up to 15 ticks  queues activations, and dispatches nothing
        running     from then on                                    does all that follows
        given way   an older coordinator has been heard             answers no activation, and raises at its next tick

    Each tick it fixes the baselines that are due, dispatches, publishes its status and meters the second into the
    journal. It makes a new offer and plan 30 s before each interval, and after a change in the commitments, in who is
    heard, in an `offer_fingerprint` or in the suspended services. An activation does not wait for the tick: it is
    answered and dispatched as it arrives. While the site is at `Rest`, most ticks only repeat the status and meter it.
    """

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
        """How many replies of each status it has given."""
        self.members = Members(aggregators)
        self.open_commitments = OpenCommitments(settings)
        self.journal = journal
        self.ledger = Ledger(journal)
        self.topics = OperatorTopics(site)
        self._site = site
        self._aggregator_topics = {name: AggregatorTopics(site, name) for name in aggregators}
        self._beacon_topic = beacon_topic(site)
        self._presence = Presence(journal.name)
        self._request_handler = RequestHandler(self.open_commitments, journal, contracts)
        self._archive = Archive(journal, self.ledger, settings, self.open_commitments, self.members)
        self._dispatcher = Dispatcher(settings, self.members, self.open_commitments)
        self._shortfall = ShortfallWatch()
        self._rest = Rest(self.members)
        self._queued_requests: list[Commitment] = []
        self._startup_ticks_left = _STARTUP_TICKS
        self._last_time_s = math.inf
        """Infinite at first, so that the start is handled like a clock that was set back."""
        self._offer_inputs: object = None
        """What the last offer rested on, to notice when it is out of date."""
        self._plan_timer = Every(INTERVAL_S, lead_s=GATE_CLOSURE_S)
        self._offer_timer = Every(INTERVAL_S, lead_s=GATE_CLOSURE_S)
        self._is_planning = False
        self._last_dispatch_id = 0
        routes: list[Route[Any]] = [
            Route(self.topics.activation, self.take_activation),
            Route(self.topics.cancel, self.take_cancellation),
            Route(self.topics.frequency, self._take_frequency),
            Route(self.topics.setpoint, self._take_setpoint),
            Route(self._beacon_topic, self._take_beacon),
        ]
        for name, topics in self._aggregator_topics.items():
            routes.append(Route(topics.report, partial(self._take_report, name)))
            routes.append(Route(topics.outlook, partial(self._take_outlook, name)))
        self.routes = routes

    def tick(self, now_s: float) -> Effects:
        if self._presence.has_given_way:
            raise site_is_taken(self._site)
        yield Publish(self._beacon_topic, self._presence.beacon(now_s))
        self._follow_clock(now_s)
        if self.status and self._rest.may_repeat(now_s):
            second = math.floor(now_s)
            self.status = replace(self.status, time=to_iso(second))
            yield Publish(self.topics.status, self.status)
            self._archive.hold(second, self.status)
        else:
            yield from self._coordinate(now_s)

    def _coordinate(self, now_s: float) -> Effects:
        self.journal.note_baselines(self.members.fix_baselines(now_s))
        heard = self.members.heard(now_s)
        if self._startup_ticks_left:
            all_are_heard = len(heard) == len(self._aggregator_topics)
            self._startup_ticks_left = 0 if all_are_heard else self._startup_ticks_left - 1
            if self._startup_ticks_left:
                return
        self.open_commitments.drop_finished(now_s)
        while self._queued_requests:
            yield from self._answer(self._queued_requests.pop(0), now_s)
        yield from self._dispatch(heard, now_s, is_tick=True)
        yield from self._offer_if_due(heard, now_s)

        second = math.floor(now_s)
        requested_kw = self.open_commitments.requested_kw(now_s)
        departure_kw = sum(member.report.best_kw - self.members.baseline_kw(member.name, second) for member in heard)
        error_kw = departure_kw - sum(requested_kw.values())
        self._shortfall.observe(self.open_commitments.running(now_s), error_kw, heard)
        asked_kw, healths = self._dispatcher.asked_kw, self.members.healths(now_s)
        self.status = make_status(second, self.members, heard, asked_kw, requested_kw, self.problems(now_s), healths)
        yield Publish(self.topics.status, self.status)
        self._archive.keep(second, self.status, heard, self._dispatcher)
        yield from self._plan_if_due(now_s)

    def stop(self, now_s: float) -> Effects:
        """Release the aggregators and withdraw the offer. Commitments stay in the journal, for the next start."""
        self.ledger.flush()
        if self._presence.has_given_way:
            return
        self._last_dispatch_id = Dispatch.next_id(self._last_dispatch_id, now_s)
        release = Dispatch(self._last_dispatch_id, sent_s=now_s, expires_s=now_s, power_kw=0.0)
        for topics in self._aggregator_topics.values():
            yield Publish(topics.dispatch, release)
        yield self.withdrawal(now_s)

    def withdrawal(self, now_s: float) -> Publish[Offer]:
        """Return an empty offer, to publish when it stops or for the broker to publish if it dies."""
        return Publish(self.topics.offer, Offer(to_iso(now_s), [], self.members.simulated))

    def problems(self, now_s: float) -> list[str]:
        problems = self.members.problems(now_s) + self.open_commitments.problems(now_s)
        if self._shortfall.problem:
            problems.append(self._shortfall.problem)
        if self.journal.fault:
            problems.append(self.journal.fault)
        if not problems and self._startup_ticks_left:
            return ["the coordinator is starting"]
        return problems

    def plans_due_s(self, now_s: float) -> dict[str, float]:
        outlooks = {name: self.members.outlook(name) for name in self.members.names}
        return {name: outlook.plan_due_s for name, outlook in outlooks.items() if outlook and outlook.plan_due_s}

    def take_activation(self, fields: dict[str, Any], now_s: float) -> Effects:
        """Answer an activation, or queue it while starting. It comes as raw fields, so that a bad one gets a reply."""
        try:
            request = read_activation(fields)
        except MalformedMessageError as error:
            if reply := refuse_malformed(fields, error):
                yield Publish(self.topics.reply, reply)
            raise
        if self._startup_ticks_left and len(self._queued_requests) < OPEN_ACTIVATIONS:
            self._queued_requests.append(request)
        else:
            yield from self._answer(request, now_s)

    def take_cancellation(self, cancellation: Cancellation, now_s: float) -> Effects:
        """Answer a cancellation. If its activation is still queued, that is answered first."""
        activation_id = str(cancellation.id)
        self._follow_clock(now_s)
        queued = [request for request in self._queued_requests if request.id == activation_id]
        for request in queued:
            self._queued_requests.remove(request)
            yield from self._answer(request, now_s)
        reply, has_changed = self._request_handler.cancel(activation_id, now_s)
        yield Publish(self.topics.cancel_reply, reply)
        if has_changed:
            self.reconsider()

    def reconsider(self) -> None:
        """Make a new plan and a new offer due."""
        self._plan_timer.make_due()
        self._offer_timer.make_due()
        self._rest.note_news()

    def _follow_clock(self, now_s: float) -> None:
        """Read the journal at the start, and whenever the clock is set back, maybe over commitments that had ended."""
        if now_s < self._last_time_s - _CLOCK_JITTER_S:
            was_set_far_back = now_s + SILENT_AFTER_S < self._last_time_s < math.inf
            if was_set_far_back:
                self.members.forget_reports()
                self.open_commitments.forget_signals()
            self._archive.restore(now_s)
            self.reconsider()
            if self.open_commitments.running(now_s):
                self._startup_ticks_left = min(self._startup_ticks_left, _STARTUP_TICKS_IN_DELIVERY)
                self._dispatcher.resume()
        self._last_time_s = now_s

    def _answer(self, request: Commitment, now_s: float) -> Effects:
        if self._presence.has_given_way:
            return
        self._follow_clock(now_s)
        reply, is_new = self._request_handler.answer(request, now_s, partial(self._capacity, now_s))
        self.answers[reply.status] += 1
        if is_new:
            # The fastest aggregators start on it now, and need not wait for the plan.
            yield from self._dispatch(self.members.heard(now_s), now_s, is_tick=False)
            self.reconsider()
        yield Publish(self.topics.reply, reply)

    def _dispatch(self, heard: list[Member], now_s: float, *, is_tick: bool) -> Effects:
        dispatcher = self._dispatcher
        is_idle = self.open_commitments.is_idle(now_s)
        dispatcher.step(heard, now_s, is_tick=is_tick and not self._rest.is_resting)
        self._rest.judge(heard, dispatcher.asked_kw, now_s, is_idle=is_idle)
        self._last_dispatch_id = Dispatch.next_id(self._last_dispatch_id, now_s)
        for name, power_kw in dispatcher.asked_kw.items():
            dispatch = Dispatch(
                id=self._last_dispatch_id,
                sent_s=now_s,
                expires_s=now_s + LEASE_S,
                power_kw=power_kw,
                ahead=dispatcher.steps_ahead(name),
                urgent=dispatcher.request_has_changed,
                bands=dispatcher.bands.get(name, ()),
                is_delivering=dispatcher.is_delivering,
                is_resting=self._rest.is_resting,
            )
            yield Publish(self._aggregator_topics[name].dispatch, dispatch)

    def _offer_if_due(self, heard: list[Member], now_s: float) -> Effects:
        suspended = suspended_services(
            can_commit=not self.journal.fault, has_frequency=not self.open_commitments.frequency.has_failed(now_s)
        )
        offer_inputs = ({member.name: offer_fingerprint(member) for member in heard}, suspended)
        if offer_inputs != self._offer_inputs:
            self._offer_inputs = offer_inputs
            self.reconsider()
        if self._offer_timer.due(now_s):
            self.offer = make_offer(self.members, list(self.open_commitments), self._capacity(now_s), suspended)
            yield Publish(self.topics.offer, self.offer)

    def _plan_if_due(self, now_s: float) -> Effects:
        """Start the solver, unless it is still running. If it finds no plan, the proportional one is adopted."""
        if self._is_planning or not self._plan_timer.due(now_s):
            return
        commitments = list(self.open_commitments)
        capacity = self._capacity(now_s)

        def adopt(plan: planning.Plan | None, now_s: float) -> Effects:
            self._is_planning = False
            if plan is None:
                plan = planning.proportional_plan(commitments, capacity)
            self._dispatcher.adopt(plan, now_s)
            return ()

        self._is_planning = True
        yield Solve("plan", partial(planning.optimal_plan, commitments, capacity), adopt, planning.TIME_LIMIT_S)

    def _capacity(self, now_s: float) -> CapacityTable:
        return CapacityTable(self.members.heard(now_s), now_s, self._dispatcher.granted_kw)

    def _take_beacon(self, beacon: Beacon, now_s: float) -> Effects:
        if self._presence.hears_a_rival(beacon, now_s):
            self._offer_timer.make_due()  # The broker may have retained the rival's offer.
            self._rest.note_news()
        return ()

    def _take_report(self, name: str, report: Report, now_s: float) -> Effects:
        self.members.take_report(name, report, now_s)
        self._rest.note_news()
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
