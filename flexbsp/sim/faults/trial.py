"""One seed's run: a portfolio under its faults, and then some calm in which to recover.

phase     seconds   what happens
lead-in   20        the parts start, and the operator makes its first request
faults    360       the faults strike, and the operator makes more requests
calm      450       nothing new goes wrong, and the last 300 s are watched for oscillation
"""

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
from bspcore.times import INTERVAL_S
from bspcore.topics import Topic
from coordinator.journal.journal import Journal
from flexbsp.assembly import Assembly, part_names
from flexbsp.portfolio import Portfolio
from flexbsp.sim.faults.connection import FaultyConnection
from flexbsp.sim.faults.field_conditions import with_drawn_conditions
from flexbsp.sim.faults.invariants import Invariant, InvariantBreach, Invariants
from flexbsp.sim.faults.oscillation import OscillationCheck
from flexbsp.sim.faults.random_operator import RandomOperator
from flexbsp.sim.faults.schedule import Fault, FaultType, draw_faults
from flexbsp.sim.faults.true_delivery import TrueDelivery
from hil.agent import Agent
from loads.gateway import Fleet, Gateway

_LEAD_IN_S = 20.0
_FAULTS_S = 360.0
_CALM_S = 450.0
_DURATION_S = _LEAD_IN_S + _FAULTS_S + _CALM_S
_WATCHED_S = 300
_DIGEST_DIGITS = 16

# The frequency must be known as far back and ahead as any clock may jump.
_FREQUENCY_BEFORE_S = 700
_FREQUENCY_AFTER_S = 3700
_LARGEST_DEVIATION_HZ = 0.15


@dataclass(frozen=True)
class TrialResult:
    """What one seed drew, and what came of it. Times count from the first moment at which a fault may strike."""

    seed: int
    fields: dict[str, str]
    """The field conditions of each simulated fleet."""
    faults: list[Fault]
    breaches: dict[Invariant, InvariantBreach]
    accepted: int
    """How many activations were accepted, in full or in part."""
    digest: str
    """A hash of every message that was sent, and when. It shows whether a replay was exact."""


def run_trial(portfolio: Portfolio, seed: int) -> TrialResult:
    logging.disable(logging.WARNING)  # Dropped messages are the point here.
    try:
        return Trial(portfolio, seed).run()
    finally:
        logging.disable(logging.NOTSET)


class Trial:
    """Runs each of a portfolio's parts on a faulty connection of its own, in virtual time, and checks the invariants.

    The seed draws the faults and the field conditions. A trial that is given its `faults` draws neither.
    """

    def __init__(self, portfolio: Portfolio, seed: int, faults: list[Fault] | None = None) -> None:
        rng = random.Random(seed)
        if faults is None:
            portfolio = with_drawn_conditions(portfolio, random.Random(f"{seed} fields"))
        portfolio = _set_up_for_trial(portfolio, seed, rng)
        if faults is None:
            faults = draw_faults(rng, part_names(portfolio), _FAULTS_S)
        config = portfolio.config
        self._seed = seed
        self._portfolio = portfolio
        self._faults = faults
        self._faults_begin_s = portfolio.context.start_s + _LEAD_IN_S
        self._faults_on_the_clock = [
            replace(fault, from_s=self._faults_begin_s + fault.from_s, until_s=self._faults_begin_s + fault.until_s)
            for fault in faults
        ]
        self._clock = VirtualClock(portfolio.context.start_s)
        self._broker = MemoryBus(self._clock, config.network, seed)
        self._journal = Journal(None, config.site)  # It outlives the coordinator's restarts, as a file would.
        self._digest = hashlib.sha256()
        self._connections: dict[str, FaultyConnection] = {}
        self._gateways: dict[str, Gateway] = {}
        self._operator = RandomOperator(config.site, rng, until_s=self._faults_begin_s + _FAULTS_S)
        jumps = any(fault.kind is FaultType.CLOCK for fault in faults)
        self.invariants = Invariants(self._clock, self._operator.requests, self._gateways, has_clock_jumps=jumps)
        self._true_delivery = TrueDelivery(self._gateways)
        self._oscillation_check = OscillationCheck()

    def run(self) -> TrialResult:
        self._start_operator()
        for name in part_names(self._portfolio):
            self._start(name)
        self._schedule_restarts()
        self._clock.repeat(ticks_per_s=1, phase_s=0.25, action=lambda now_s: self.invariants.check_comfort())
        try:
            self._clock.advance(_DURATION_S - _WATCHED_S)
            self._oscillation_check.is_watching = True
            self._clock.advance(_WATCHED_S)
            self._check_at_the_end()
        except Exception as error:  # noqa: BLE001
            self.invariants.note_breach(Invariant.NO_CRASH, repr(error))
        self._journal.close()
        self._journal.require_no_fault()
        return self._result()

    def _check_at_the_end(self) -> None:
        self.invariants.check_recovery()
        if overclaim := self._true_delivery.overclaim(self._journal):
            self.invariants.note_breach(Invariant.SETTLEMENT, overclaim)
        if oscillation := self._oscillation_check.oscillation(self._portfolio):
            self.invariants.note_breach(Invariant.NO_OSCILLATION, oscillation)

    def _result(self) -> TrialResult:
        breaches = {
            invariant: InvariantBreach(breach.time_s - self._faults_begin_s, breach.description)
            for invariant, breach in self.invariants.breaches.items()
        }
        return TrialResult(
            seed=self._seed,
            fields=self._portfolio.fields,
            faults=self._faults,
            breaches=breaches,
            accepted=sum(request.is_accepted for request in self._operator.requests.values()),
            digest=self._digest.hexdigest()[:_DIGEST_DIGITS],
        )

    def _start_operator(self) -> None:
        """Connect the operator, which suffers the broker's faults but whose clock is always right."""
        name = self._operator.name
        faults = [fault for fault in self._faults_on_the_clock if fault.kind is not FaultType.CLOCK]
        self._attach([self._operator], FaultyConnection(name, self._broker, self._clock, faults, seed=name))

    def _start(self, name: str) -> None:
        """Build one part afresh, as `flexbsp run --only NAME` would."""
        seed = f"{self._seed} {name} {self._clock.now_s()}"
        connection = FaultyConnection(name, self._broker, self._clock, self._faults_on_the_clock, seed)
        connection.on_sent = partial(self._note_sent, connection)
        connection.on_heard = self.invariants.heard
        assembly = Assembly(self._portfolio, [name], journal=self._journal if name == COORDINATOR else None)
        for gateway in assembly.gateways.values():
            if not isinstance(gateway, Agent):
                gateway.fleet = _FleetOnTrueTime(gateway.fleet, connection)
        self._gateways |= assembly.gateways
        if assembly.coordinator:
            self._true_delivery.follow(assembly.coordinator)
        self._connections[name] = connection
        self._attach(list(assembly.parts), connection)

    def _attach(self, parts: list[Part], connection: FaultyConnection) -> None:
        def tick(shell: Shell, true_s: float) -> None:
            if connection.is_alive:
                shell.tick(connection.now_s())

        for part in parts:
            shell = Shell(part, bus=connection, clock=connection, solver=InlineSolver(self._clock))
            self._clock.repeat(part.ticks_per_s, part.tick_phase_s, partial(tick, shell))

    def _schedule_restarts(self) -> None:
        """Kill and restart the parts. A restart of the broker needs nothing here, as the connections act it out."""
        for fault in self._faults_on_the_clock:
            if fault.kind is FaultType.RESTART and fault.victim in self._connections:
                self._clock.call_later(fault.from_s - self._clock.now_s(), self._kill, fault.victim)
                self._clock.call_later(fault.until_s - self._clock.now_s(), self._restart, fault.victim)

    def _kill(self, name: str) -> None:
        if name.endswith("/loads"):
            # The devices outlive their gateway. So it runs on, but loses its memory and is meanwhile cut off.
            self._gateways[name.removesuffix("/loads")].forget()
        else:
            self._connections[name].is_alive = False

    def _restart(self, name: str) -> None:
        if not self._connections[name].is_alive:
            self._start(name)

    def _note_sent(self, connection: FaultyConnection, sender: str, topic: Topic[Any], payload: bytes) -> None:
        if not connection.is_alive:
            return
        # The coordinator's beacon carries the journal's name, which is not drawn from the seed.
        if not topic.name.endswith("/coordinator"):
            self._digest.update(f"{self._clock.now_s()} {topic.name}".encode() + payload)
        self.invariants.sent(sender, topic, payload, connection.now_s())
        if topic.name.endswith("/status") and sender == COORDINATOR:
            true_kw = sum(gateway.power_kw for gateway in self._gateways.values())
            self._oscillation_check.note(topic.decode(payload), true_kw)


class _FleetOnTrueTime:
    """Wraps a fleet so that it is given the true time: cars leave and rooms cool whatever a gateway's clock shows."""

    def __init__(self, fleet: Fleet, connection: FaultyConnection) -> None:
        self._fleet = fleet
        self._connection = connection

    def advance(self, now_s: float) -> None:
        self._fleet.advance(self._true_s())

    def decide(self, command: Columns | None, now_s: float) -> None:
        self._fleet.decide(command, self._true_s())

    def sense(self, hz: float, now_s: float) -> None:
        self.__getattr__("sense")(hz, self._true_s())  # Only fleets with frequency meters have this method.

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fleet, name)

    def _true_s(self) -> float:
        return round(self._connection.now_s() - self._connection.skew_s(), 3)


def _set_up_for_trial(portfolio: Portfolio, seed: int, rng: random.Random) -> Portfolio:
    """Return the portfolio with this seed, a start up to a quarter-hour later, a random frequency and no script."""
    start_s = portfolio.context.start_s + rng.randrange(INTERVAL_S)
    seeded = copy.copy(portfolio)
    seeded.context = replace(portfolio.context, seed=seed, start_s=start_s)
    return seeded.restaged(_random_frequency(start_s, seed), [], _DURATION_S)


def _random_frequency(start_s: float, seed: int) -> Series:
    """Return a frequency that wanders within 150 mHz of 50 Hz: the sine of a random walk."""
    times_s = np.arange(start_s - _FREQUENCY_BEFORE_S, start_s + _DURATION_S + _FREQUENCY_AFTER_S)
    walk = np.random.default_rng(seed).normal(0, 0.02, len(times_s)).cumsum()
    deviation_hz = _LARGEST_DEVIATION_HZ * np.sin(walk * 3)
    return Series(times_s, NOMINAL_HZ + deviation_hz.round(3))
