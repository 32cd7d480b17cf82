"""One seed's run: a portfolio under its faults, and then some calm to recover in."""

import copy
import hashlib
import logging
import random
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bspcore.bus import MemoryBus
from bspcore.clock import VirtualClock
from bspcore.messages import Columns
from bspcore.part import COORDINATOR, Part
from bspcore.series import Series
from bspcore.services import NOMINAL_HZ
from bspcore.shell import Shell
from bspcore.solving import InlineSolver
from bspcore.topics import Topic
from coordinator.journal.journal import Journal
from flexbsp.assembly import Assembly, part_names
from flexbsp.portfolio import Portfolio
from flexbsp.sim.faults.caller import Caller
from flexbsp.sim.faults.fields import with_drawn_fields
from flexbsp.sim.faults.invariants import Invariants
from flexbsp.sim.faults.link import Link
from flexbsp.sim.faults.schedule import Fault, FaultType, draw_faults
from flexbsp.sim.faults.swings import Swings
from flexbsp.sim.faults.truth import TrueDelivery
from hil.agent import Agent
from loads.gateway import Fleet, Gateway

STORM_S, CALM_S = 360.0, 450.0
_WATCHED_S = 300
"""The end of the calm, in which nothing may oscillate."""
_LEAD_IN_S = 20.0


@dataclass(frozen=True)
class Outcome:
    seed: int
    fields: dict[str, str]
    faults: list[Fault]
    breaches: dict[str, tuple[float, str]]
    accepted: int
    digest: str
    """Of every message that was sent, and when."""


def run_trial(portfolio: Portfolio, seed: int) -> Outcome:
    logging.disable(logging.WARNING)  # Dropped messages are the point here.
    try:
        return Trial(portfolio, seed).run()
    finally:
        logging.disable(logging.NOTSET)


class Trial:
    """Times in its outcome count from the first moment at which a fault may strike."""

    def __init__(self, portfolio: Portfolio, seed: int, faults: list[Fault] | None = None) -> None:
        """Given its faults, it keeps the portfolio's own field conditions too."""
        dice = random.Random(seed)
        if faults is None:
            portfolio = with_drawn_fields(portfolio, random.Random(f"{seed} fields"))
        self._seed = seed
        self._portfolio = _staged(portfolio, seed, dice)
        config, self._start_s = portfolio.config, self._portfolio.context.start_s + _LEAD_IN_S
        self._faults = draw_faults(dice, part_names(portfolio), STORM_S) if faults is None else faults
        self._timed = [
            replace(fault, from_s=self._start_s + fault.from_s, until_s=self._start_s + fault.until_s)
            for fault in self._faults
        ]
        self._clock = VirtualClock(self._portfolio.context.start_s)
        self._broker = MemoryBus(self._clock, config.network, seed)
        self._journal = Journal(None, config.site)
        self._digest = hashlib.sha256()
        self._links: dict[str, Link] = {}
        self._gateways: dict[str, Gateway] = {}
        self._caller = Caller(config.site, dice, self._start_s + STORM_S)
        self.invariants = Invariants(self._clock, self._caller.calls, self._gateways)
        self._truth = TrueDelivery(self._gateways)
        self._swings = Swings()
        self.invariants.has_skew = any(fault.kind is FaultType.CLOCK for fault in self._faults)

    def run(self) -> Outcome:
        self._attach([self._caller], Link("operator", self._broker, self._clock, self._network_faults(), "operator"))
        for name in part_names(self._portfolio):
            self._start(name)
        for fault in self._timed:
            if fault.kind is FaultType.RESTART and fault.victim in self._links:
                self._clock.call_later(fault.from_s - self._clock.now_s(), self._kill, fault.victim)
                self._clock.call_later(fault.until_s - self._clock.now_s(), self._revive, fault.victim)
        self._clock.repeat(1, 0.25, lambda now_s: self.invariants.check_comfort())
        try:
            self._clock.advance(_LEAD_IN_S + STORM_S + CALM_S - _WATCHED_S)
            self._swings.is_watching = True
            self._clock.advance(_WATCHED_S)
            self.invariants.check_recovery()
            self._check_outcome()
        except Exception as error:  # noqa: BLE001
            self.invariants.breaches["no part crashes"] = (self._clock.now_s(), repr(error))
        breaches = {name: (time_s - self._start_s, what) for name, (time_s, what) in self.invariants.breaches.items()}
        accepted = sum(bool(call.reply and call.reply.accepted_kw) for call in self._caller.calls.values())
        self._journal.close()
        return Outcome(
            self._seed, self._portfolio.fields, self._faults, breaches, accepted, self._digest.hexdigest()[:16]
        )

    def _check_outcome(self) -> None:
        if overclaim := self._truth.overclaim(self._journal):
            self.invariants.breach("no more settled than delivered", overclaim)
        if oscillation := self._swings.oscillation(self._portfolio):
            self.invariants.breach("nothing oscillates", oscillation)

    def _network_faults(self) -> list[Fault]:
        return [fault for fault in self._timed if fault.kind is not FaultType.CLOCK]

    def _start(self, name: str) -> None:
        link = Link(name, self._broker, self._clock, self._timed, f"{self._seed} {name} {self._clock.now_s()}")
        link.on_sent, link.on_heard = partial(self._sent, link), self.invariants.heard
        assembly = Assembly(self._portfolio, [name], journal=self._journal if name == COORDINATOR else None)
        for gateway in assembly.gateways.values():
            if not isinstance(gateway, Agent):
                gateway.fleet = _OnTrueTime(gateway.fleet, link)
        self._gateways |= assembly.gateways
        if assembly.coordinator:
            self._truth.follow(assembly.coordinator)
        self._links[name] = link
        self._attach(list(assembly.parts), link)

    def _attach(self, parts: list[Part], link: Link) -> None:
        def tick(shell: Shell, true_s: float) -> None:
            if link.is_alive:
                shell.tick(link.now_s())

        for part in parts:
            shell = Shell(part, link, link, InlineSolver(self._clock))
            self._clock.repeat(part.ticks_per_s, part.tick_phase_s, partial(tick, shell))

    def _kill(self, name: str) -> None:
        if name.endswith("/loads"):
            # The devices outlive their gateway, which meanwhile is cut off.
            self._gateways[name.removesuffix("/loads")].forget()
        else:
            self._links[name].is_alive = False

    def _revive(self, name: str) -> None:
        if not self._links[name].is_alive:
            self._start(name)

    def _sent(self, link: Link, sender: str, topic: Topic[Any], payload: bytes) -> None:
        if link.is_alive:
            if not topic.name.endswith("/coordinator"):  # A journal's name is not drawn from the seed.
                self._digest.update(f"{self._clock.now_s()} {topic.name}".encode() + payload)
            self.invariants.sent(sender, topic, payload, link.now_s())
            if topic.name.endswith("/status") and sender == COORDINATOR:
                self._swings.note(topic.decode(payload), sum(gateway.power_kw for gateway in self._gateways.values()))


class _OnTrueTime:
    """Cars leave and rooms cool when they do, whatever their gateway's clock shows."""

    def __init__(self, fleet: Fleet, link: Link) -> None:
        self._fleet = fleet
        self._link = link

    def advance(self, now_s: float) -> None:
        self._fleet.advance(self._true_s())

    def decide(self, command: Columns | None, now_s: float) -> None:
        self._fleet.decide(command, self._true_s())

    def sense(self, hz: float, now_s: float) -> None:
        self.__getattr__("sense")(hz, self._true_s())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fleet, name)

    def _true_s(self) -> float:
        return round(self._link.now_s() - self._link.skew_s(), 3)


def _staged(portfolio: Portfolio, seed: int, dice: random.Random) -> Portfolio:
    """The portfolio's own script gives way to the caller, and its frequency to a random walk."""
    duration_s = _LEAD_IN_S + STORM_S + CALM_S
    staged = copy.copy(portfolio)
    start_s = portfolio.context.start_s + dice.randrange(900)
    staged.context = replace(portfolio.context, seed=seed, start_s=start_s)
    times_s = np.arange(start_s - 700, start_s + duration_s + 3700)  # As far as any clock may be off.
    walk_hz = np.random.default_rng(seed).normal(0, 0.02, len(times_s)).cumsum()
    return staged.restaged(Series(times_s, NOMINAL_HZ + (0.15 * np.sin(walk_hz * 3)).round(3)), [], duration_s)
