"""Builds a portfolio's parts. The daemon and the simulation run the very same ones."""

from collections.abc import Sequence
from dataclasses import replace

from bspcore.errors import InputError
from bspcore.part import Part
from bspcore.settings import suggestion
from bspcore.topics import AggregatorTopics
from coordinator.coordinator import Coordinator
from flexbsp.portfolio import Portfolio
from flexbsp.script import ScriptedOperator
from loads.gateway import Gateway
from sea.aggregator import Aggregator


class Assembly:
    """`only` names the parts to build, or is empty for all. The script goes with the coordinator."""

    def __init__(self, portfolio: Portfolio, only: Sequence[str] = (), lead_in_s: float = 0.0) -> None:
        config = portfolio.config
        world = replace(portfolio.world, start_s=portfolio.world.start_s - lead_in_s)
        names = [kind.name for kind in config.aggregators]
        known = [Coordinator.name, *names, *(f"{name}/loads" for name in names)]
        for name in only:
            if name not in known:
                raise InputError(f"--only {name}: {portfolio.path} has no such part. {suggestion(name, known)}.")
        wanted = only or known
        self.parts: list[Part] = []
        self.gateways: dict[str, Gateway] = {}
        self.coordinator: Coordinator | None = None
        self.operator: ScriptedOperator | None = None
        for kind in config.aggregators:
            topics = AggregatorTopics(config.site, kind.name)
            if f"{kind.name}/loads" in wanted:
                self.gateways[kind.name] = Gateway(f"{kind.name}/loads", topics, kind.make_fleet(world))
                self.parts.append(self.gateways[kind.name])
            if kind.name in wanted:
                controller = kind.make_controller(portfolio.world)
                self.parts.append(Aggregator(kind.name, topics, controller, control=kind.control))
        if Coordinator.name in wanted:
            self.coordinator = Coordinator(config.site, names, config.coordinator)
            self.operator = ScriptedOperator(config.site, portfolio.cues, portfolio.frequency)
            self.parts += [self.coordinator, self.operator]
