"""Greenhouse lamps that can be dimmed: a kind of load from outside flexbsp."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

import flexbsp

Columns = Mapping[str, NDArray[np.float64]]


class Lamps(flexbsp.Loads):
    commands = ("level",)

    def __init__(self, rated_kw: NDArray[np.float64], lowest: float) -> None:
        self._rated_kw = rated_kw
        self._lowest = np.full(len(rated_kw), lowest)

    def step(self, command: Columns | None, now_s: float) -> Columns:
        level = 1.0 if command is None else command["level"].clip(self._lowest, 1)
        return {"power_kw": self._rated_kw * level, "rated_kw": self._rated_kw, "lowest": self._lowest}


class Dimmer(flexbsp.Controller):
    readings = ("rated_kw", "lowest")
    response_s = 5

    def observe(self, readings: Columns, now_s: float) -> flexbsp.Flexibility:
        self._rated_kw = readings["rated_kw"]
        spare_kw = self._rated_kw @ (1 - readings["lowest"])
        return flexbsp.Flexibility(baseline_kw=self._rated_kw.sum(), decrease_kw=float(spare_kw))

    def decide(self, goal_kw: float, now_s: float) -> Columns:
        return {"level": np.full(len(self._rated_kw), goal_kw / self._rated_kw.sum())}


class Lights(flexbsp.Kind):
    """Simulated greenhouse lamps."""

    count: int = Field(100, ge=1, le=100_000)
    lowest: float = Field(0.6, ge=0, le=1)

    def controller(self) -> Dimmer:
        return Dimmer()

    def loads(self, rng: np.random.Generator) -> Lamps:
        return Lamps(rng.uniform(0.5, 0.7, self.count), self.lowest)
