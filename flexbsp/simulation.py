"""Runs a portfolio in virtual time, on a bus in memory."""

import asyncio
from collections.abc import Callable, Sequence

from bspcore.bus import MemoryBus
from bspcore.clock import VirtualClock
from bspcore.part import Part
from bspcore.shell import Shell
from bspcore.solving import InlineSolver
from flexbsp.assembly import Assembly
from flexbsp.portfolio import Portfolio
from flexbsp.recording import Recorder, Recording

LEAD_IN_S = 60.0
"""The parts find each other and take control before the first row is recorded."""
_PROGRESS_EVERY_S = 30.0


class Simulation:
    """`extra_parts` join the same bus, to listen or to play the system operator."""

    def __init__(self, portfolio: Portfolio, extra_parts: Sequence[Part] = ()) -> None:
        portfolio.require_signals()
        world = portfolio.world
        if world.end_s is None:
            raise ValueError("a live portfolio has no end to simulate to")
        self.assembly = Assembly(portfolio, lead_in_s=LEAD_IN_S)
        self._recorder = Recorder(self.assembly, world.start_s, world.end_s)
        self._clock = VirtualClock(world.start_s - LEAD_IN_S)
        self._end_s = world.end_s - 0.5  # Just after the last row.
        bus = MemoryBus(portfolio.config.network, world.seed)
        parts = [*self.assembly.parts, self._recorder, *extra_parts]
        self.shells = [Shell(part, bus, self._clock, InlineSolver()) for part in parts]

    def run(self, on_progress: Callable[[float], None] = lambda share: None) -> Recording:
        self._clock.run(self._play(on_progress))
        return self._recorder.recording()

    async def _play(self, on_progress: Callable[[float], None]) -> None:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(shell.run()) for shell in self.shells]
            while (left_s := self._end_s - self._clock.now_s()) > 0.01:
                await self._clock.sleep(min(left_s, _PROGRESS_EVERY_S))
                on_progress(self._recorder.progress)
            for task in tasks:
                task.cancel()
