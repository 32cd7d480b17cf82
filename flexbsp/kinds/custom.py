"""Fits a third party's kind of load into the built-in machinery."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from bspcore.errors import InputError
from bspcore.messages import Columns, Outlook
from bspcore.topics import AggregatorTopics
from flexbsp.kinds import public
from flexbsp.kinds.base import Kind
from flexbsp.kinds.entry import Entry
from flexbsp.world import World
from loads.gateway import Gateway
from sea.controller import Controller, Goal, Reach, Snapshot, steady_outlook, steady_room

_SETTLING_RESPONSES = 3


class Custom(Kind):
    """It holds theirs and is no base of it, so that none of their keys or methods can collide with ours."""

    theirs: public.Kind

    @classmethod
    def around(cls, theirs: public.Kind) -> "Custom":
        return cls.model_construct(theirs=theirs, **{key: getattr(theirs, key) for key in Entry.model_fields})

    def describe(self, world: World) -> str:
        return (type(self.theirs).__doc__ or self.kind).strip().splitlines()[0].rstrip(".")

    def make_controller(self, world: World) -> Controller:
        return _Controller(self.theirs.controller())

    def make_fleet(self, world: World) -> "_Fleet":
        loads = self.theirs.loads(world.rng(self.name))
        if world.emulates and not loads.simulated:
            raise InputError(f"{self.name} drives real devices, so it cannot be simulated. Use `flexbsp run`.")
        fleet = _Fleet(loads, world.start_s)
        _try_together(self.theirs.controller(), fleet, world.start_s)
        return fleet

    def make_gateway(self, name: str, topics: AggregatorTopics, world: World) -> Gateway:
        gateway = Gateway(name, topics, fleet := self.make_fleet(world))
        gateway.simulated = fleet.loads.simulated
        return gateway


def _columns(given: Mapping[str, ArrayLike]) -> Columns:
    return {name: np.array(values, float, ndmin=1) for name, values in given.items()}


def _require(columns: Columns, names: tuple[str, ...], count: int, source: str) -> None:
    if not isinstance(names, tuple | list):
        raise InputError(f"{source}: `commands` and `readings` must be tuples of names, as in ('level',).")
    for name in names:
        if name not in columns or columns[name].shape != (count,):
            problem = f"has {len(columns[name])} values in" if name in columns else "lacks"
            raise InputError(f"{source} {problem} the column {name!r}. Return an array with a value for each load.")


def _try_together(controller: public.Controller, fleet: "_Fleet", now_s: float) -> None:
    """A mismatch would otherwise show only as dropped messages. The command goes to no load."""
    _require(fleet.readings(), controller.readings, fleet.count, f"{type(fleet.loads).__name__}.step")
    command = _columns(controller.decide(controller.observe(fleet.readings(), now_s).baseline_kw, now_s))
    _require(command, fleet.command_columns, fleet.count, f"{type(controller).__name__}.decide")


class _Controller(Controller):
    def __init__(self, theirs: public.Controller) -> None:
        self.reading_columns = theirs.readings
        self._theirs = theirs

    def observe(self, snapshot: Snapshot) -> Reach:
        self._said = said = self._theirs.observe(_columns(snapshot.columns), snapshot.time_s)
        min_kw = said.baseline_kw - said.decrease_kw if said.min_kw is None else said.min_kw
        max_kw = said.baseline_kw + said.increase_kw if said.max_kw is None else said.max_kw
        if not (math.isfinite(said.baseline_kw + min_kw + max_kw) and min_kw <= max_kw):
            raise ValueError(
                f"{type(self._theirs).__name__}.observe gave {said}: make it finite, with min_kw <= max_kw"
            )
        return Reach(float(min_kw), float(max_kw))

    def decide(self, goal: Goal, now_s: float) -> Columns:
        return _columns(self._theirs.decide(goal.power_kw, now_s))

    def outlook(self, now_s: float) -> Outlook:
        said, response_s = self._said, float(self._theirs.response_s)
        rooms = steady_room(float(said.increase_kw)), steady_room(float(said.decrease_kw))
        return steady_outlook(now_s, float(said.baseline_kw), *rooms, response_s, _SETTLING_RESPONSES * response_s)

    def release(self) -> None:
        self._theirs.release()


class _Fleet:
    def __init__(self, loads: public.Loads, start_s: float) -> None:
        self.loads = loads
        self.command_columns = loads.commands
        self.decide(None, start_s - 1)
        self.count = len(self._readings.get("power_kw", ()))
        _require(self._readings, ("power_kw",), self.count, f"{type(loads).__name__}.step")

    def advance(self, now_s: float) -> None:
        pass

    def decide(self, command: Columns | None, now_s: float) -> None:
        self._readings = _columns(self.loads.step(None if command is None else _columns(command), now_s))

    def readings(self) -> Columns:
        return self._readings

    def slow_readings(self) -> Columns:
        return {}

    @property
    def power_kw(self) -> float:
        return float(self._readings["power_kw"].sum())

    @property
    def violations(self) -> int:
        return int(self.loads.violations)

    def figures(self) -> dict[str, float]:
        return {}
