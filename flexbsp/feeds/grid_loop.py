"""Closes the loop in a simulation: what the fleets draw moves the frequency that they measure."""

from collections.abc import Callable

import numpy as np

from bspcore.part import Effects, Part
from bspcore.series import Series
from loads.grid import Grid, GridSettings


class GridLoop(Part):
    """Steps the grid model with the fleets' departure from their baseline. It rests at 50 Hz until the start."""

    name = "grid"
    ticks_per_s = 10

    def __init__(self, settings: GridSettings, start_s: float, extra_load_kw: Callable[[float], float]) -> None:
        self._grid = Grid(settings)
        self._start_s = start_s
        self._lost_at_s = start_s + 60 * settings.lost_at_min
        self._extra_load_kw = extra_load_kw
        self._trace_hz = [self._grid.hz]

    def hz(self, now_s: float) -> float:
        return self._grid.hz

    def tick(self, now_s: float) -> Effects:
        step_s = 1 / self.ticks_per_s
        middle_s = now_s - step_s / 2
        if middle_s > self._start_s:
            self._grid.advance(
                step_s, plant_is_lost=middle_s > self._lost_at_s, extra_load_kw=self._extra_load_kw(now_s)
            )
            self._trace_hz.append(self._grid.hz)
        return ()

    def trace(self) -> Series:
        """Return the frequency so far, for the report."""
        return Series(self._start_s + np.arange(len(self._trace_hz)) / self.ticks_per_s, np.array(self._trace_hz))
