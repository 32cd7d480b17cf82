"""The parts that one process runs, connected to a broker."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager

from bspcore.address import BrokerAddress
from bspcore.clock import WallClock
from bspcore.mqtt import MqttBus
from bspcore.part import Part
from bspcore.shell import Shell, run_shells
from bspcore.solving import ThreadSolver
from flexbsp.assembly import Assembly

_LAST_SOLVE_S = 5.0


class Node:
    def __init__(
        self, assembly: Assembly | None, broker: BrokerAddress, clock: WallClock, extra_parts: Sequence[Part] = ()
    ) -> None:
        self.coordinator = assembly.coordinator if assembly else None
        self.bus = MqttBus(broker)
        self.clock = clock
        self._solver = ThreadSolver()
        self.shells = [
            Shell(part, self.bus, clock, self._solver) for part in (*(assembly.parts if assembly else ()), *extra_parts)
        ]

    def problems(self) -> list[str]:
        if not self.bus.subscribed.is_set():
            return [f"not connected to {self.bus.address}"]
        now_s = self.clock.now_s()
        return [problem for shell in self.shells for problem in shell.part.problems(now_s)]

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """On the way out, every load is released at once rather than when its lease ends."""
        async with AsyncExitStack() as stack:
            for shell in self.shells:
                await stack.enter_async_context(shell.part.serving(self.clock))
            tasks = await stack.enter_async_context(asyncio.TaskGroup())
            connection = tasks.create_task(self.bus.run())
            ticking = tasks.create_task(run_shells(self.shells, self.clock))
            try:
                yield
            finally:
                ticking.cancel()
                for shell in self.shells:
                    shell.stop()
                await self.bus.flush()
                connection.cancel()
                await self._solver.drain(_LAST_SOLVE_S)
