"""Builds a portfolio's parts, and gives each its role on the broker."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from bspcore.errors import InputError
from bspcore.part import COORDINATOR, Part
from bspcore.settings import suggestion
from bspcore.topics import AggregatorTopics
from coordinator.journal.journal import Journal
from flexbsp.feeds.frequency import FrequencyMeter, Sampler, sampler_of
from flexbsp.feeds.grid_loop import GridLoop
from flexbsp.feeds.reserve_bidder import ReserveBidder
from flexbsp.feeds.script import ScriptedOperator
from flexbsp.inputs.context import RunContext
from flexbsp.kinds.base import FleetKind
from flexbsp.portfolio import Portfolio
from flexbsp.security import roles
from hil.agent import Agent, StandIns
from hil.bank import PlugBank
from loads.gateway import Gateway
from sea.aggregator import Aggregator

if TYPE_CHECKING:
    from coordinator.coordinator import Coordinator
    from flexbsp.assembly.emulation import Emulation

_FASTEST_METER_HZ = 10


class Assembly:
    """The parts of a portfolio that one process runs, built but not yet connected to a bus or a clock.

    `only` names the parts to build, or is empty for all. The script goes with the coordinator. With no journal, the
    coordinator keeps a day's worth in memory.
    """

    def __init__(
        self, portfolio: Portfolio, only: Sequence[str] = (), lead_in_s: float = 0.0, journal: Journal | None = None
    ) -> None:
        config = portfolio.config
        context = replace(portfolio.context, start_s=portfolio.context.start_s - lead_in_s, lead_in_s=lead_in_s)
        wanted = part_names(portfolio, only)
        self.parts: dict[Part, str] = {}
        """Each with its role on the broker."""
        self.gateways: dict[str, Gateway] = {}
        self.coordinator: Coordinator | None = None
        self.operator: ScriptedOperator | None = None
        self.banks: dict[str, PlugBank] = {}
        self.emulation: Emulation | None = None
        self.grid: GridLoop | None = None
        self.fields = portfolio.fields
        for kind in config.aggregators:
            topics = AggregatorTopics(config.site, kind.name)
            if f"{kind.name}/loads" in wanted:
                self._wire_loads(kind, topics, context)
            if kind.name in wanted:
                controller = kind.make_controller(portfolio.context)
                planned_kw = kind.planned_kw(portfolio.context)
                aggregator = Aggregator(kind.name, topics, controller, control=kind.control, planned_kw=planned_kw)
                self.parts[aggregator] = roles.aggregator(kind.name)
        with_devices = [kind for kind in config.aggregators if kind.name in self.gateways and kind.describe_devices()]
        if context.emulates and with_devices:
            self._wire_emulators(with_devices)
        frequency = self._wire_frequency(portfolio)
        if COORDINATOR in wanted:
            self._wire_coordinator(portfolio, journal or Journal(None, config.site), frequency)

    def power_kw(self) -> float:
        """Return what the simulated fleets truly draw. It is for scoring and the grid model, never for a controller."""
        return sum(gateway.power_kw for gateway in self.gateways.values())

    def baseline_kw(self, now_s: float) -> float:
        return self.coordinator.members.total_baseline_kw(now_s) if self.coordinator else 0.0

    def _wire_loads(self, kind: FleetKind, topics: AggregatorTopics, context: RunContext) -> None:
        self.gateways[kind.name] = gateway = kind.make_gateway(f"{kind.name}/loads", topics, context)
        gateway.link = kind.make_link(gateway.fleet, context)
        self.parts[gateway] = roles.loads(kind.name)
        if isinstance(gateway, Agent):
            self.banks[kind.name] = gateway.bank
        elif kind.plugs():
            self.banks[kind.name] = kind.make_bank(context)
            self.parts[StandIns(gateway, self.banks[kind.name])] = roles.loads(kind.name)

    def _wire_emulators(self, kinds: Sequence[FleetKind]) -> None:
        from flexbsp.assembly.emulation import Emulation

        self.emulation = Emulation(kinds)
        self.parts |= self.emulation.parts
        for bank in self.banks.values():
            bank.emulated_kw = {name: partial(getattr, plug, "power_kw") for name, plug in self.emulation.plugs.items()}

    def _wire_frequency(self, portfolio: Portfolio) -> Sampler | None:
        """Give each part that measures the frequency a meter. Return the source: the grid model, a file or none."""
        config = portfolio.config
        signal: Sampler | None = None
        rate_hz = 1
        if config.grid and portfolio.context.end_s is not None:
            self.grid = GridLoop(
                config.grid, portfolio.context.start_s, lambda now_s: self.power_kw() - self.baseline_kw(now_s)
            )
            self.parts[self.grid] = roles.OPERATOR
            signal, rate_hz = self.grid.hz, self.grid.ticks_per_s
        elif portfolio.frequency:
            signal = sampler_of(portfolio.frequency)
            rate_hz = min(max(round(1 / portfolio.frequency.step_s), 1), _FASTEST_METER_HZ)
        delays_s = dict(meter for kind in config.aggregators if (meter := kind.frequency_meter()))
        for part, role in list(self.parts.items()):
            if part.name in delays_s:
                self.parts[FrequencyMeter(config.site, part, delays_s[part.name], signal, rate_hz)] = role
        return signal

    def _wire_coordinator(self, portfolio: Portfolio, journal: Journal, frequency: Sampler | None) -> None:
        from coordinator.coordinator import Coordinator  # It brings a solver, which an agent must not load.

        config, settings = portfolio.config, portfolio.config.coordinator
        if frequency and "frozen_after_s" not in settings.model_fields_set:
            settings = settings.model_copy(update={"frozen_after_s": math.inf})  # A test signal may well hold still.
        if journal.folder is None:
            settings = settings.model_copy(update={"keep_days": 1})
        journal.note_facts(timezone=config.timezone)
        names = [kind.name for kind in config.aggregators]
        self.coordinator = Coordinator(config.site, names, settings, journal, config.contracts)
        self.parts[self.coordinator] = COORDINATOR
        self.operator = ScriptedOperator(
            config.site, portfolio.script, frequency, remembers=bool(portfolio.context.end_s)
        )
        if portfolio.script or frequency or config.reserves:
            self.parts[self.operator] = roles.OPERATOR
        if config.reserves:
            bidder = ReserveBidder(config.reserves, portfolio.context, self.operator, portfolio.frequency, journal)
            self.parts[bidder] = roles.OPERATOR


def part_names(portfolio: Portfolio, only: Sequence[str] = ()) -> Sequence[str]:
    """Return the names of the parts to run, which are all of them unless `only` has any."""
    names = [kind.name for kind in portfolio.config.aggregators]
    known = [COORDINATOR, *names, *(f"{name}/loads" for name in names)]
    for name in only:
        if name not in known:
            raise InputError(f"--only {name}: {portfolio.path} has no such part. {suggestion(name, known)}.")
    return only or known
