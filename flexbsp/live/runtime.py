"""The parts that one process runs, connected to a broker."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from typing import TYPE_CHECKING

from bspcore.address import ANONYMOUS, BrokerAddress, Login
from bspcore.clock import WallClock
from bspcore.mqtt import MqttBus, MqttSession
from bspcore.part import Device, Part
from bspcore.shell import Shell, run_shells
from bspcore.solving import ThreadSolver
from coordinator.status import device_problems
from flexbsp.live.watchdog import Watchdog

if TYPE_CHECKING:
    from coordinator.coordinator import Coordinator

_LAST_SOLVE_S = 5.0
"""How long a stop waits for solvers that are still at work."""


def _anonymous(role: str) -> Login:
    return ANONYMOUS


class Runtime:
    """Puts each part in a shell on an MQTT connection, and ticks them all for as long as it is `running`.

    `parts` gives each part's role on the broker. Those whose roles have the same login share a connection.
    """

    def __init__(
        self,
        parts: Mapping[Part, str],
        broker: BrokerAddress,
        clock: WallClock,
        login_of: Callable[[str], Login] = _anonymous,
        coordinator: "Coordinator | None" = None,
    ) -> None:
        self.coordinator = coordinator
        self.broker = broker
        self.clock = clock
        self._solver = ThreadSolver()
        logins = {part: login_of(role) for part, role in parts.items()}
        buses = {login: MqttBus(broker, login) for login in logins.values()}
        self.buses = list(buses.values())
        self.shells = [Shell(part, buses[login], clock, self._solver) for part, login in logins.items()]
        if coordinator and coordinator.journal.folder:
            # While the coordinator is dead, the broker keeps activations for it and withdraws its offer.
            will = coordinator.withdrawal(clock.now_s())
            session = MqttSession(coordinator.journal.name, will.topic, will.topic.encode(will.message))
            buses[logins[coordinator]].session = session
        self._watchdog = Shell(Watchdog(self.shells), self.buses[0], clock, self._solver)

    def problems(self) -> list[str]:
        """Return what keeps this process from being healthy. A lost broker is given alone, as it explains the rest."""
        if troubles := {bus.trouble for bus in self.buses if not bus.subscribed.is_set()}:
            return [f"not connected to {self.broker} ({'; '.join(sorted(troubles))})"]
        now_s = self.clock.now_s()
        problems = [problem for bus in self.buses for problem in bus.problems()]
        problems += [problem for shell in self.shells for problem in shell.problems(now_s)]
        problems += self._problems_of_other_gateways(now_s)
        if problems:
            problems += [suspicion for bus in self.buses for suspicion in bus.suspicions()]
        return list(dict.fromkeys(problems))

    def _problems_of_other_gateways(self, now_s: float) -> list[str]:
        """Return what the coordinator hears from the gateways in other processes. Those in this one speak directly."""
        if self.coordinator is None:
            return []
        here = {shell.part.name for shell in self.shells}
        healths = self.coordinator.members.healths(now_s)
        return device_problems({name: health for name, health in healths.items() if f"{name}/loads" not in here})

    def devices(self) -> list[tuple[str, Device]]:
        """Return the name of the part that drives each real device, paired with that device."""
        now_s = self.clock.now_s()
        return [(shell.part.name, device) for shell in self.shells for device in shell.part.devices(now_s)]

    def plans_due_s(self) -> dict[str, float]:
        """Return, for each planner, when the first day that has no plan is to be planned."""
        now_s = self.clock.now_s()
        return {name: due_s for shell in self.shells for name, due_s in shell.part.plans_due_s(now_s).items()}

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Connect and tick the parts. On the way out, every load is released at once, not when its lease ends."""
        shells = [*self.shells, self._watchdog]
        async with AsyncExitStack() as stack:
            for shell in shells:
                await stack.enter_async_context(shell.part.serving(self.clock))
            tasks = await stack.enter_async_context(asyncio.TaskGroup())
            # The connections stay outside the group, so that they can still send the releases when a part has failed.
            connections = [asyncio.create_task(bus.run()) for bus in self.buses]
            tasks.create_task(_raise_if_one_fails(connections))
            ticking = tasks.create_task(run_shells(shells, self.clock))
            try:
                yield
            finally:
                ticking.cancel()
                for shell in shells:
                    shell.stop()
                await asyncio.gather(*(bus.flush() for bus in self.buses))
                for connection in connections:
                    connection.cancel()
                await asyncio.wait(connections)
                await self._solver.drain(_LAST_SOLVE_S)


async def _raise_if_one_fails(connections: list[asyncio.Task[None]]) -> None:
    """Raise the error of the first connection that fails, without cancelling the others."""
    done, _ = await asyncio.wait(connections, return_when=asyncio.FIRST_EXCEPTION)
    for connection in done:
        if not connection.cancelled():
            connection.result()
