"""The coordinator as a part: which message or moment sets off which of its loops."""

import math
from collections import Counter
from functools import partial
from typing import Any

from bspcore.errors import MalformedMessageError
from bspcore.messages import (
    AggregatorStatus,
    Dispatch,
    Frequency,
    Offer,
    Outlook,
    Report,
    Setpoint,
    Status,
)
from bspcore.part import Effects, Part, Publish, Route, Solve
from bspcore.times import INTERVAL_S, Every, from_iso, to_iso
from bspcore.topics import AggregatorTopics, OperatorTopics
from coordinator import desk, planning
from coordinator.book import Book, Sample
from coordinator.commitment import Commitment
from coordinator.dispatcher import Dispatcher
from coordinator.members import GATE_S, Member, Members
from coordinator.offers import make_offer
from coordinator.settings import CoordinatorSettings
from coordinator.supply import Supply

LEASE_S = 10.0
_MUSTER_TICKS = 15
"""At start-up, how long a request waits for every aggregator to be heard."""


class Coordinator(Part):
    name = "coordinator"
    # Halfway between readings: the reports are in, and the commands arrive before the next second.
    tick_phase_s = 0.5

    def __init__(self, site: str, aggregators: list[str], settings: CoordinatorSettings) -> None:
        self.status: Status | None = None
        self.offer: Offer | None = None
        self.answers: Counter[str] = Counter()
        self.members = Members(aggregators)
        self._operator = OperatorTopics(site)
        self._topics = {name: AggregatorTopics(site, name) for name in aggregators}
        self._book = Book(settings)
        self._dispatcher = Dispatcher(settings, self.members, self._book)
        self._waiting: list[Commitment] = []
        self._muster_ticks_left = _MUSTER_TICKS
        self._heard: dict[str, int] = {}
        self._planning = Every(INTERVAL_S, lead_s=GATE_S)
        self._offering = Every(INTERVAL_S, lead_s=GATE_S)
        self._is_planning = False
        self._last_id = 0
        routes: list[Route[Any]] = [
            Route(self._operator.activation, self._take_activation),
            Route(self._operator.frequency, self._take_frequency),
            Route(self._operator.setpoint, self._take_setpoint),
        ]
        for name, topics in self._topics.items():
            routes.append(Route(topics.report, partial(self._take_report, name)))
            routes.append(Route(topics.outlook, partial(self._take_outlook, name)))
        self.routes = routes

    def tick(self, now_s: float) -> Effects:
        self.members.fix_baselines(now_s)
        heard = self.members.heard(now_s)
        if self._muster_ticks_left:
            self._muster_ticks_left = 0 if len(heard) == len(self._topics) else self._muster_ticks_left - 1
            if self._muster_ticks_left:
                return
        if (revisions := {member.name: member.outlook.revision for member in heard}) != self._heard:
            self._heard = revisions
            self._planning.make_due()
            self._offering.make_due()
        self._book.drop_finished(now_s)
        while self._waiting:
            yield from self._answer(self._waiting.pop(0), now_s)
        yield from self._dispatch(heard, now_s, is_tick=True)
        self.status = self._make_status(heard, now_s)
        yield Publish(self._operator.status, self.status)
        if self._offering.due(now_s):
            self.offer = make_offer(self.members, self._book.commitments, self._supply(now_s))
            yield Publish(self._operator.offer, self.offer)
        yield from self._plan_if_due(now_s)

    def stop(self, now_s: float) -> Effects:
        self._last_id = Dispatch.next_id(self._last_id, now_s)
        for topics in self._topics.values():
            yield Publish(topics.dispatch, Dispatch(self._last_id, now_s, now_s, 0.0))
        yield Publish(self._operator.offer, Offer(to_iso(now_s), [], self.members.simulated))

    def problems(self, now_s: float) -> list[str]:
        silent = [f"{name} is silent" for name in self._topics if name not in self._heard]
        return silent + self._book.problems(now_s)

    def _take_activation(self, fields: dict[str, Any], now_s: float) -> Effects:
        try:
            request = desk.read_activation(fields)
        except MalformedMessageError as error:
            if reply := desk.refuse_malformed(fields, error):
                yield Publish(self._operator.reply, reply)
            raise
        if self._muster_ticks_left and len(self._waiting) < desk.MOST_OPEN:
            self._waiting.append(request)
        else:
            yield from self._answer(request, now_s)

    def _answer(self, request: Commitment, now_s: float) -> Effects:
        held = len(self._book.commitments)
        reply = desk.answer(request, self._book, self._supply(now_s))
        self.answers[reply.status] += 1
        is_new = len(self._book.commitments) > held
        if is_new:
            # The fastest aggregators start on it now, and need not wait for the plan.
            yield from self._dispatch(self.members.heard(now_s), now_s, is_tick=False)
        yield Publish(self._operator.reply, reply)
        if is_new:
            self._planning.make_due()
            self._offering.make_due()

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
            yield Publish(self._topics[name].dispatch, dispatch)

    def _plan_if_due(self, now_s: float) -> Effects:
        if self._is_planning or not self._planning.due(now_s):
            return
        commitments, supply = self._book.commitments, self._supply(now_s)

        def adopt(plan: planning.Plan | None, now_s: float) -> Effects:
            self._is_planning = False
            self._dispatcher.adopt(planning.proportional_plan(commitments, supply) if plan is None else plan, now_s)
            return ()

        self._is_planning = True
        yield Solve("plan", partial(planning.optimal_plan, commitments, supply), adopt, planning.TIME_LIMIT_S)

    def _supply(self, now_s: float) -> Supply:
        return Supply(self.members.heard(now_s), now_s, self._dispatcher.granted_kw)

    def _make_status(self, heard: list[Member], now_s: float) -> Status:
        second = math.floor(now_s)
        powers_kw = {member.name: round(member.report.power_kw, 3) for member in heard}
        states = {member.name: member.report.state for member in heard}
        asked_kw = {name: round(kw, 3) for name, kw in self._dispatcher.asked_kw.items()}
        aggregators = {
            name: AggregatorStatus(
                powers_kw.get(name), self.members.baseline_kw(name, second), asked_kw.get(name), states.get(name)
            )
            for name in self._topics
        }
        baseline_kw = sum(aggregator.baseline_kw for aggregator in aggregators.values())
        # A silent aggregator's loads fall back to normal, so its baseline is the best guess at its power.
        power_kw = sum(powers_kw.get(name, aggregator.baseline_kw) for name, aggregator in aggregators.items())
        requested_kw = self._book.requested_kw(now_s)
        target_kw = baseline_kw + sum(requested_kw.values())
        totals_kw = (round(power_kw, 3), round(baseline_kw, 3), round(target_kw, 3))
        return Status(
            to_iso(second),
            *totals_kw,
            list(requested_kw),
            aggregators,
            self.members.simulated,
            self.problems(now_s),
        )

    def _take_report(self, name: str, report: Report, now_s: float) -> Effects:
        self.members.take_report(name, report, now_s)
        return ()

    def _take_outlook(self, name: str, outlook: Outlook, now_s: float) -> Effects:
        self.members.take_outlook(name, outlook, now_s)
        return ()

    def _take_frequency(self, frequency: Frequency, now_s: float) -> Effects:
        self._book.take_frequency(_sample(frequency.time, frequency.hz), now_s)
        return ()

    def _take_setpoint(self, setpoint: Setpoint, now_s: float) -> Effects:
        self._book.take_setpoint(setpoint.id, _sample(setpoint.time, setpoint.value), now_s)
        return ()


def _sample(time: str, value: float) -> Sample:
    try:
        return Sample(from_iso(time), value)
    except ValueError as error:
        raise MalformedMessageError(str(error)) from error
