"""Meters what the simulated devices truly draw. No controller sees any of it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bspcore.arrays import Floats
from bspcore.messages import Reply
from bspcore.part import Effects, Part
from bspcore.series import Series
from flexbsp.assembly import Assembly
from flexbsp.feeds.script import ScriptedActivation


@dataclass(frozen=True)
class Recording:
    """A row a second. Each power holds from its time until the next."""

    times_s: Floats
    powers_kw: dict[str, Floats]
    baselines_kw: dict[str, Floats]
    script: list[ScriptedActivation]
    replies: dict[str, Reply]
    violations: dict[str, int]
    figures: dict[str, dict[str, float]]
    grid_frequency: Series | None = None
    """What the grid model made of it, ten times a second."""
    fields: dict[str, str] = field(default_factory=dict)
    """The field conditions of each simulated fleet."""

    def reply_to(self, scripted: ScriptedActivation) -> Reply:
        return self.replies.get(scripted.activation.id) or Reply(
            scripted.activation.id, "rejected", 0.0, "no answer came"
        )

    @cached_property
    def power_kw(self) -> Floats:
        return sum(self.powers_kw.values(), np.zeros(len(self.times_s)))

    @cached_property
    def baseline_kw(self) -> Floats:
        return sum(self.baselines_kw.values(), np.zeros(len(self.times_s)))

    @cached_property
    def requested_kw(self) -> dict[str, Floats]:
        """By activation, as far as it was accepted."""
        return {
            scripted.activation.id: scripted.requested_kw(self.reply_to(scripted).accepted_kw, self.times_s)
            for scripted in self.script
        }

    @cached_property
    def target_kw(self) -> Floats:
        return sum(self.requested_kw.values(), self.baseline_kw)


class Recorder(Part):
    name = "recorder"
    tick_phase_s = 0.5

    def __init__(self, assembly: Assembly, start_s: float, end_s: float) -> None:
        if not (assembly.coordinator and assembly.operator):
            raise ValueError("a recording needs the whole portfolio in one process")
        self.rows = 0
        self._members = assembly.coordinator.members
        self._operator = assembly.operator
        self._grid = assembly.grid
        self._fields = assembly.fields
        self._start_s = start_s
        self._gateways = assembly.gateways
        self._times_s = np.arange(start_s, end_s)
        self._powers_kw = {name: np.zeros(len(self._times_s)) for name in self._gateways}
        self._baselines_kw = {name: np.zeros(len(self._times_s)) for name in self._gateways}

    @property
    def progress(self) -> float:
        return self.rows / len(self._times_s)

    @property
    def seconds_left(self) -> int:
        return len(self._times_s) - self.rows

    def tick(self, now_s: float) -> Effects:
        rows = min(int(now_s // 1 - self._start_s) + 1, len(self._times_s))
        if rows > self.rows:
            for name, gateway in self._gateways.items():
                self._powers_kw[name][self.rows : rows] = gateway.power_kw
                self._baselines_kw[name][self.rows : rows] = self._members.baseline_kw(name, now_s)
            self.rows = rows
        return ()

    def recording(self) -> Recording:
        hz = self._grid.trace() if self._grid else None
        return Recording(
            self._times_s[: self.rows],
            {name: kw[: self.rows] for name, kw in self._powers_kw.items()},
            {name: kw[: self.rows] for name, kw in self._baselines_kw.items()},
            [
                replace(scripted, signal=hz) if hz and scripted.follows_frequency else scripted
                for scripted in self._operator.script
            ],
            self._operator.replies,
            {name: gateway.fleet.violations for name, gateway in self._gateways.items()},
            {name: gateway.figures() for name, gateway in self._gateways.items()},
            hz,
            self._fields,
        )
