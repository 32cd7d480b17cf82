"""Portfolios to test with, and ways to listen in on a simulation."""

import json
from collections import defaultdict
from pathlib import Path

import msgspec
from ruamel.yaml import YAML

from bspcore.messages import Activation, Cancellation
from bspcore.part import Part, Publish, Route
from bspcore.times import from_iso, to_iso
from bspcore.topics import OperatorTopics
from coordinator.journal.journal import Journal
from flexbsp.assembly import Assembly
from flexbsp.portfolio import Portfolio
from flexbsp.sim.simulation import Simulation

CONFIGS = Path(__file__).parents[2] / "configs"
START = "2026-01-12T09:30:00+01:00"
START_S = from_iso(START)
FRIDGES = {"name": "fridges", "kind": "ter"}
CHARGERS = {"name": "chargers", "kind": "evcs"}
PUMPS = {"name": "pumps", "kind": "wbps"}
REFERENCE = [FRIDGES, CHARGERS, PUMPS]


def write_portfolio(folder, **keys):
    defaults = {"site": "north", "timezone": "Europe/Rome", "start": START, "aggregators": REFERENCE}
    path = folder / "portfolio.yaml"
    path.write_text(json.dumps({key: value for key, value in (defaults | keys).items() if value is not None}))
    return path


def example(name):
    """Return the keys of a shipped file."""
    return YAML(typ="safe").load(CONFIGS / name)


def write_frequency(folder, hz):
    """A value a second, as hz.csv."""
    (folder / "hz.csv").write_text("time_s,hz\n" + "".join(f"{t},{value:.3f}\n" for t, value in enumerate(hz)))


def step(delta_kw, start_min, end_min, service="mfrr", **more):
    return {"id": "a", "service": service, "start_min": start_min, "end_min": end_min, "delta_kw": delta_kw} | more


def simulate(path):
    return Simulation(Portfolio(path)).run()


def minutes(values, first, last):
    """Return the 1-minute means from one minute to another."""
    return values[first * 60 : last * 60].reshape(-1, 60).mean(axis=1)


class Operator(Part):
    """Hears what the coordinator says, and sends what it is handed."""

    name = "test operator"

    def __init__(self):
        self.topics = OperatorTopics("north")
        self.heard = defaultdict(list)
        self.outbox = []
        self.routes = [self._route(name) for name in ("status", "offer", "reply", "cancel_reply")]

    def _route(self, name):
        return Route(getattr(self.topics, name), lambda message, now_s: self.heard[name].append(message) or ())

    def activate(self, activation_id, service, start_s, duration_s, **size):
        activation = Activation(activation_id, service, to_iso(start_s), to_iso(start_s + duration_s), **size)
        self.outbox.append(Publish(self.topics.activation, msgspec.to_builtins(activation)))

    def cancel(self, activation_id):
        self.outbox.append(Publish(self.topics.cancel, Cancellation(activation_id)))

    def tick(self, now_s):
        outbox, self.outbox = self.outbox, []
        return outbox


class Bench:
    """A simulation that a test steps through, from its first recorded second."""

    def __init__(self, path, prepare=lambda assembly: None, state=None):
        self.operator = Operator()
        self.portfolio = Portfolio(path)
        self.journal = Journal(state, self.portfolio.config.site)
        self.simulation = Simulation(self.portfolio, self.journal)
        self.simulation.add(self.operator)
        self.clock = self.simulation.clock
        prepare(self.simulation.assembly)
        self.clock.advance(60)

    def run(self, duration_s):
        self.clock.advance(duration_s)
        return self.simulation.recorder.recording()

    def shell(self, name):
        return next(shell for shell in reversed(self.simulation.shells) if shell.part.name == name)

    def kill(self, name):
        """It says no last word."""
        shell = self.shell(name)
        shell.part.tick = shell.part.stop = lambda now_s: ()
        shell.stop()

    def revive(self, name):
        if name == "coordinator":
            folder = self.journal.folder
            self.journal.close()
            self.journal = Journal(folder, self.portfolio.config.site)
        for part in Assembly(self.portfolio, [name], journal=self.journal).parts:
            self.simulation.add(part)

    def delivered_kw(self, duration_s):
        """Run on, and return how far the devices were from the baseline in each second."""
        recording = self.run(duration_s)
        return (recording.power_kw - recording.baseline_kw)[-duration_s:]

    def last(self, topic):
        return self.operator.heard[topic][-1]
