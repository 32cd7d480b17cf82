"""The gateway of a site's real chargers, which is also their OCPP central system."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator
from pathlib import Path

from bspcore.clock import WallClock
from bspcore.part import Device, DeviceState, Effects
from bspcore.topics import AggregatorTopics
from hil.chargers.charger import LinkState, RealCharger
from hil.chargers.driver import ChargerDriver
from hil.chargers.fleet import RealChargers
from hil.chargers.fuse import Fuse
from hil.chargers.limiter import Limiter
from hil.chargers.limits import LeaseLengths
from hil.chargers.memory import ChargerMemory
from hil.chargers.rpc import Socket
from hil.chargers.server import serving_ocpp
from hil.devices import Ocpp
from loads.charger_gateway import ChargerGateway
from loads.chargers import ChargerFleetSettings
from loads.connection import SiteConnection

log = logging.getLogger(__name__)

_CLEAR_TIMEOUT_S = 3
_STARTUP_WAIT_TICKS = 10


class ChargerAgent(ChargerGateway):
    """Drives the chargers under `ocpp`. `state` is the file in which it keeps what the next agent needs."""

    def __init__(
        self,
        name: str,
        topics: AggregatorTopics,
        site: ChargerFleetSettings,
        ocpp: Ocpp,
        connection: SiteConnection,
        state: Path | None,
        *,
        simulated: bool,
    ) -> None:
        self.chargers = [RealCharger(each, site.min_kw, each.max_kw or site.max_kw) for each in ocpp.chargers]
        self.lengths = LeaseLengths(ocpp.lease_s, is_behind_fuse=site.site_limit_kw is not None)
        self._fuse = Fuse(self.chargers, connection, self.lengths) if self.lengths.is_behind_fuse else None
        self._real = RealChargers(self.chargers, site, self._fuse)
        super().__init__(name, topics, self._real, site, connection)
        self.simulated = simulated
        self._ocpp = ocpp
        self._memory = ChargerMemory(state, self.chargers, self.lengths)
        self._drivers: dict[RealCharger, tuple[ChargerDriver, asyncio.Task[None]]] = {}
        self._logged: dict[str, str] = {}
        self._wait_ticks_left = _STARTUP_WAIT_TICKS

    def tick(self, now_s: float) -> Effects:
        effects = list(super().tick(now_s))
        self._memory.save(now_s)
        # The first baseline is made from the first readings, so they wait a moment for the chargers to connect.
        if self._wait_ticks_left and not all(_is_known(each, now_s) for each in self.chargers):
            self._wait_ticks_left -= 1
            return ()
        self._wait_ticks_left = 0
        self._log_problems(now_s)
        return effects

    def problems(self, now_s: float) -> list[str]:
        of_site = self._fuse.alarms.problems if self._fuse else []
        of_chargers = [f"{each.name} {problem}" for each in self.chargers if (problem := each.problem(now_s))]
        return [*of_site, *super().problems(now_s), *of_chargers]

    def devices(self, now_s: float) -> list[Device]:
        return [
            Device(each.name, each.driver, _state(each, now_s), each.power_kw(now_s), each.problem(now_s))
            for each in self.chargers
        ]

    def limiter(self, charger: RealCharger) -> Limiter | None:
        """Return what sends a charger its limits, if it is ready for them."""
        return self._drivers[charger][0].limiter if charger in self._drivers else None

    @contextlib.asynccontextmanager
    async def serving(self, clock: WallClock) -> AsyncIterator[None]:
        self.recall(clock.now_s())
        async with serving_ocpp(self._ocpp, self.chargers, lambda charger, socket: self.drive(charger, socket, clock)):
            try:
                yield
            finally:
                await self._let_go()

    def recall(self, now_s: float) -> None:
        self._memory.recall(now_s)

    async def drive(self, charger: RealCharger, socket: Socket, clock: WallClock) -> None:
        """Run a connection until it ends, or until the charger opens another."""
        while charger in self._drivers:
            old = self._drivers[charger][1]
            old.cancel()
            await asyncio.wait([old])
        driver = ChargerDriver(charger, socket, clock, self.lengths, lambda: self._memory.save(clock.now_s()))
        running = asyncio.create_task(driver.run())
        self._drivers[charger] = (driver, running)
        running.add_done_callback(lambda _: self._drivers.pop(charger))
        try:
            await asyncio.wait([running])
        finally:
            running.cancel()
        if not running.cancelled():
            running.result()

    async def _let_go(self) -> None:
        """Lift the leases at a clean stop. Behind a site limit they are left to lapse, in their safe order."""
        clearing = []
        for charger in self.chargers:
            charger.is_under_test = True  # No lease is sent after this.
            if not self._fuse and (limiter := self.limiter(charger)):
                clearing += [limiter.clear(each) for each in charger.connectors.values() if each.session]
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*clearing), _CLEAR_TIMEOUT_S)

    def _answer_s(self, now_s: float) -> float:
        return self._real.answer_s(now_s)

    def _log_problems(self, now_s: float) -> None:
        for charger in self.chargers:
            problem = charger.problem(now_s)
            if problem != self._logged.get(charger.name, ""):
                self._logged[charger.name] = problem
                log.log(
                    logging.WARNING if problem else logging.INFO, "%s %s", charger.name, problem or "is sound again"
                )


def _is_known(charger: RealCharger, now_s: float) -> bool:
    """Return whether a charger is ready, and has shown what each of its cars draws."""
    return charger.link is LinkState.READY and all(
        each.meter.time_s > 0 if each.session else not each.is_about_to_start(now_s)
        for each in charger.connectors.values()
    )


def _state(charger: RealCharger, now_s: float) -> DeviceState:
    if not charger.is_answering:
        return "silent"
    if not charger.is_steerable(now_s):
        return "unavailable"
    return "shed" if any(each.is_held_back for each in charger.connectors.values()) else "on"
