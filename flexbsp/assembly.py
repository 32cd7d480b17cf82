"""Builds a portfolio's parts. The daemon and the simulation run the very same ones."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from bspcore.errors import InputError
from bspcore.part import Part
from bspcore.settings import suggestion
from bspcore.topics import AggregatorTopics
from flexbsp.frequency import Meter, Signal, signal_of
from flexbsp.grid_loop import GridLoop
from flexbsp.kinds.base import Kind
from flexbsp.portfolio import Portfolio
from flexbsp.reserve_bidder import ReserveBidder
from flexbsp.script import ScriptedOperator
from flexbsp.world import World
from hil.agent import Agent, StandIns
from hil.bank import PlugBank
from loads.gateway import Gateway
from sea.aggregator import Aggregator

if TYPE_CHECKING:
    from coordinator.coordinator import Coordinator
    from flexbsp.emulation import Emulation

_COORDINATOR = "coordinator"
_FASTEST_METER_HZ = 10


class Assembly:
    """`only` names the parts to build, or is empty for all. The script goes with the coordinator."""

    def __init__(self, portfolio: Portfolio, only: Sequence[str] = (), lead_in_s: float = 0.0) -> None:
        config = portfolio.config
        world = replace(portfolio.world, start_s=portfolio.world.start_s - lead_in_s, lead_in_s=lead_in_s)
        wanted = _part_names(portfolio, only)
        self.parts: list[Part] = []
        self.gateways: dict[str, Gateway] = {}
        self.coordinator: Coordinator | None = None
        self.operator: ScriptedOperator | None = None
        self.banks: dict[str, PlugBank] = {}
        self.emulation: Emulation | None = None
        self.grid: GridLoop | None = None
        for kind in config.aggregators:
            topics = AggregatorTopics(config.site, kind.name)
            if f"{kind.name}/loads" in wanted:
                self.gateways[kind.name] = kind.make_gateway(f"{kind.name}/loads", topics, world)
                self.parts.append(self.gateways[kind.name])
                self._wire_plugs(kind, world)
            if kind.name in wanted:
                controller = kind.make_controller(portfolio.world)
                planned_kw = kind.planned_kw(portfolio.world)
                self.parts.append(
                    Aggregator(kind.name, topics, controller, control=kind.control, planned_kw=planned_kw)
                )
        if world.emulates and any(kind.describe_devices() for kind in config.aggregators):
            self._wire_emulators(config.aggregators)
        frequency = self._wire_frequency(portfolio)
        if _COORDINATOR in wanted:
            self.coordinator = _make_coordinator(portfolio)
            self.operator = ScriptedOperator(config.site, portfolio.cues, frequency)
            self.parts += [self.coordinator, self.operator]
            if config.reserves:
                self.parts.append(ReserveBidder(config.reserves, portfolio.world, self.operator, portfolio.frequency))

    def power_kw(self) -> float:
        """What the simulated fleets truly draw. For meters and the grid, never for a controller."""
        return sum(gateway.power_kw for gateway in self.gateways.values())

    def baseline_kw(self, now_s: float) -> float:
        return self.coordinator.members.total_baseline_kw(now_s) if self.coordinator else 0.0

    def _wire_plugs(self, kind: Kind, world: World) -> None:
        gateway = self.gateways[kind.name]
        if isinstance(gateway, Agent):
            self.banks[kind.name] = gateway.bank
        elif kind.plugs():
            self.banks[kind.name] = kind.make_bank(world)
            self.parts.append(StandIns(gateway, self.banks[kind.name]))

    def _wire_emulators(self, kinds: Sequence[Kind]) -> None:
        from flexbsp.emulation import Emulation

        self.emulation = Emulation(kinds)
        self.parts += self.emulation.parts
        for bank in self.banks.values():
            bank.truth_kw = {name: partial(getattr, plug, "power_kw") for name, plug in self.emulation.plugs.items()}

    def _wire_frequency(self, portfolio: Portfolio) -> Signal | None:
        config = portfolio.config
        signal: Signal | None = None
        rate_hz = 1
        if config.grid and portfolio.world.end_s is not None:
            self.grid = GridLoop(
                config.grid, portfolio.world.start_s, lambda now_s: self.power_kw() - self.baseline_kw(now_s)
            )
            self.parts.append(self.grid)
            signal, rate_hz = self.grid.hz, self.grid.ticks_per_s
        elif portfolio.frequency:
            signal = signal_of(portfolio.frequency)
            rate_hz = min(max(round(1 / portfolio.frequency.step_s), 1), _FASTEST_METER_HZ)
        delays_s = dict(meter for kind in config.aggregators if (meter := kind.frequency_meter()))
        if listeners := [(part, delays_s[part.name]) for part in self.parts if part.name in delays_s]:
            self.parts.append(Meter(config.site, listeners, signal, rate_hz))
        return signal


def _make_coordinator(portfolio: Portfolio) -> "Coordinator":
    from coordinator.coordinator import Coordinator  # It brings a solver, which an agent must not load.

    config = portfolio.config
    return Coordinator(config.site, [kind.name for kind in config.aggregators], config.coordinator)


def _part_names(portfolio: Portfolio, only: Sequence[str]) -> Sequence[str]:
    names = [kind.name for kind in portfolio.config.aggregators]
    known = [_COORDINATOR, *names, *(f"{name}/loads" for name in names)]
    for name in only:
        if name not in known:
            raise InputError(f"--only {name}: {portfolio.path} has no such part. {suggestion(name, known)}.")
    return only or known
