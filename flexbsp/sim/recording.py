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
    """What a run drew and was asked for, with a row for each second. Each power holds until the next row.

    Powers, baselines, violations and figures are keyed by the aggregator's name, and replies by the activation's id.
    """

    times_s: Floats
    powers_kw: dict[str, Floats]
    baselines_kw: dict[str, Floats]
    script: list[ScriptedActivation]
    replies: dict[str, Reply]
    violations: dict[str, int]
    """How often a comfort limit was broken."""
    figures: dict[str, dict[str, float]]
    """How the users fared, in figures that differ with the kind of load."""
    grid_frequency: Series | None = None
    """The grid model's frequency, ten times a second, if the portfolio has that model."""
    fields: dict[str, str] = field(default_factory=dict)
    """The field conditions of each simulated fleet."""

    def reply_to(self, scripted: ScriptedActivation) -> Reply:
        """Return the coordinator's reply. An activation that was never answered counts as rejected."""
        activation_id = scripted.activation.id
        return self.replies.get(activation_id) or Reply(activation_id, "rejected", 0.0, "no answer came")

    @cached_property
    def power_kw(self) -> Floats:
        return sum(self.powers_kw.values(), np.zeros(len(self.times_s)))

    @cached_property
    def baseline_kw(self) -> Floats:
        return sum(self.baselines_kw.values(), np.zeros(len(self.times_s)))

    @cached_property
    def requested_kw(self) -> dict[str, Floats]:
        """What each activation asked for in each second, as far as it was accepted."""
        return {
            scripted.activation.id: scripted.requested_kw(self.reply_to(scripted).accepted_kw, self.times_s)
            for scripted in self.script
        }

    @cached_property
    def target_kw(self) -> Floats:
        """The baseline plus all requests."""
        return sum(self.requested_kw.values(), self.baseline_kw)


class Recorder(Part):
    """Notes each fleet's true power and its baseline once a second, from `start_s` to `end_s`."""

    name = "recorder"
    tick_phase_s = 0.5  # Halfway between two of the gateways' steps.

    def __init__(self, assembly: Assembly, start_s: float, end_s: float) -> None:
        if not (assembly.coordinator and assembly.operator):
            raise ValueError("a recording needs the whole portfolio in one process")
        self.rows = 0
        """How many seconds have been recorded."""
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
        while self.rows < rows:  # After a missed tick, several rows get the same values.
            for name, gateway in self._gateways.items():
                self._powers_kw[name][self.rows] = gateway.power_kw
                self._baselines_kw[name][self.rows] = self._members.baseline_kw(name, now_s)
            self.rows += 1
        return ()

    def recording(self) -> Recording:
        """Return what has been recorded so far."""
        grid_frequency = self._grid.trace() if self._grid else None
        script = list(self._operator.script)
        if grid_frequency:
            # With a grid model, the frequency that an activation followed is known only now.
            script = [replace(each, signal=grid_frequency) if each.follows_frequency else each for each in script]
        return Recording(
            times_s=self._times_s[: self.rows],
            powers_kw={name: kw[: self.rows] for name, kw in self._powers_kw.items()},
            baselines_kw={name: kw[: self.rows] for name, kw in self._baselines_kw.items()},
            script=script,
            replies=self._operator.replies,
            violations={name: gateway.fleet.violations for name, gateway in self._gateways.items()},
            figures={name: gateway.figures() for name, gateway in self._gateways.items()},
            grid_frequency=grid_frequency,
            fields=self._fields,
        )
