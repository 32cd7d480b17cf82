"""Real chargers as the fleet of an EVCS aggregator."""

import asyncio
import contextlib
import logging
import math
from collections.abc import AsyncIterator, Callable

import numpy as np

from bspcore.arrays import Floats
from bspcore.clock import WallClock
from bspcore.messages import Columns
from bspcore.part import Device, Effects
from bspcore.times import HOUR_S, is_recent
from bspcore.topics import AggregatorTopics
from hil.charge_point import ChargerState
from hil.devices import Ocpp
from hil.ocpp_server import serving_ocpp
from loads.charger_gateway import ChargerGateway
from loads.chargers import ChargerFleetSettings

log = logging.getLogger(__name__)

_METER_TIMEOUT_S = 25.0
_BENCHED_S = 600.0
_SMALLEST_CHANGE_KW = 0.1
_MUSTER_TICKS = 10


class RealCharger(ChargerState):
    wanted_kw: float | None = None
    """None for no limit."""
    is_lent = False
    failures = 0
    _benched_s = _over_since_s = -math.inf

    def obeys(self, now_s: float) -> bool:
        is_heard = self.link is not None and is_recent(self.metered_s, now_s, _METER_TIMEOUT_S)
        return is_heard and not self.is_lent and not is_recent(self._benched_s, now_s, _BENCHED_S)

    def describe(self, now_s: float) -> Device:
        name = self.settings.name
        if self.link is None:
            return Device(name, "ocpp", "silent", self.power_kw, "is not connected")
        if is_recent(self._benched_s, now_s, _BENCHED_S):
            return Device(name, "ocpp", "unavailable", self.power_kw, "does not keep to its limits")
        return Device(name, "ocpp", "on" if self.wanted_kw is None else "shed", self.power_kw, "")

    def check_meter(self, now_s: float) -> None:
        """Some chargers accept a profile and carry on as before."""
        if self.wanted_kw is None or self.power_kw <= 1.1 * self.wanted_kw + 0.3:
            self._over_since_s = now_s
        elif now_s - self._over_since_s > _METER_TIMEOUT_S:
            self._bench("draws more than its limit", now_s)

    async def keep_limited(self, lease_s: float, clock: WallClock) -> None:
        """Each charger has a task of its own, so a slow one holds up no other."""
        sent: tuple[object, float, float] | None = None
        while True:
            await clock.sleep(0.2)
            link, wanted_kw, now_s = self.link, self.wanted_kw, clock.now_s()
            if link is None or self.is_lent:
                continue
            if wanted_kw is None or self.transaction_id is None:
                sent = None if sent is None or await link.clear() else sent
            elif not (
                sent
                and sent[0] is link
                and abs(sent[1] - wanted_kw) < _SMALLEST_CHANGE_KW
                and is_recent(sent[2], now_s, lease_s / 3)
            ):
                sent = (link, wanted_kw, now_s)
                if not await link.limit(wanted_kw, lease_s):
                    self._bench("does not accept charging profiles", now_s)

    def _bench(self, why: str, now_s: float) -> None:
        log.warning("%s %s; leaving it alone for %.0f min", self.settings.name, why, _BENCHED_S / 60)
        self._benched_s, self.wanted_kw = now_s, None
        self.failures += 1


class RealChargers:
    """OCPP 1.6 says nothing of a driver's plans, so every car gets the site's assumed stay and energy."""

    command_columns: tuple[str, ...] = ("limit_kw",)
    violations = 0

    def __init__(self, site: ChargerFleetSettings, ocpp: Ocpp) -> None:
        self.chargers = [RealCharger(charger) for charger in ocpp.chargers]
        self.count = len(self.chargers)
        self._site = site
        self._now_s = 0.0

    def advance(self, now_s: float) -> None:
        for charger in self.chargers:
            charger.check_meter(now_s)

    def decide(self, command: Columns | None, now_s: float) -> None:
        site, self._now_s = self._site, now_s
        for index, charger in enumerate(self.chargers):
            hours_left = site.assumed_stay_h - (now_s - charger.arrival_s) / HOUR_S
            is_hurried = site.assumed_energy_kwh - charger.delivered_kwh >= site.max_kw * hours_left
            # A driver's deadline has the last word, except over the site's fuse.
            if command is None or not charger.obeys(now_s) or (is_hurried and not site.site_limit_kw):
                charger.wanted_kw = None
            else:
                limit_kw = min(max(float(command["limit_kw"][index]), 0), site.max_kw)
                charger.wanted_kw = None if limit_kw == site.max_kw and not site.site_limit_kw else limit_kw

    def readings(self) -> Columns:
        site, arrival_s = self._site, self._column(lambda charger: charger.arrival_s)
        obeys = self._column(lambda charger: charger.obeys(self._now_s))
        return {
            "power_kw": self._column(lambda charger: charger.power_kw),
            "arrival_s": arrival_s,
            "wants_energy": (arrival_s > 0) & (self._column(lambda charger: charger.is_full) == 0),
            "delivered_kwh": self._column(lambda charger: charger.delivered_kwh),
            "stated_kwh": np.full(self.count, site.assumed_energy_kwh, float),
            # One that cannot be steered is reported as due now, so that nothing is offered on it.
            "stated_departure_s": arrival_s + obeys * site.assumed_stay_h * HOUR_S,
        }

    def slow_readings(self) -> Columns:
        return {}

    @property
    def power_kw(self) -> float:
        return sum(charger.power_kw for charger in self.chargers)

    def figures(self) -> dict[str, float]:
        return {"times_left_alone": sum(charger.failures for charger in self.chargers)}

    def _column(self, value: Callable[[RealCharger], float]) -> Floats:
        return np.array([value(charger) for charger in self.chargers], float)


class ChargerAgent(ChargerGateway):
    def __init__(
        self, name: str, topics: AggregatorTopics, site: ChargerFleetSettings, ocpp: Ocpp, *, simulated: bool
    ) -> None:
        self.site = RealChargers(site, ocpp)
        super().__init__(name, topics, self.site, site)
        self.simulated = simulated
        self._ocpp = ocpp
        self._fallback_kw = site.site_limit_kw and min(site.site_limit_kw / self.site.count, site.max_kw)
        self._muster_ticks_left = _MUSTER_TICKS

    def tick(self, now_s: float) -> Effects:
        # The first baseline is made from the first readings, so they wait a moment for the chargers to call in.
        if self._muster_ticks_left and not all(charger.obeys(now_s) for charger in self.site.chargers):
            self._muster_ticks_left -= 1
            return ()
        self._muster_ticks_left = 0
        return super().tick(now_s)

    def problems(self, now_s: float) -> list[str]:
        return [f"{charger.settings.name} is not connected" for charger in self.site.chargers if charger.link is None]

    def devices(self, now_s: float) -> list[Device]:
        return [charger.describe(now_s) for charger in self.site.chargers]

    @contextlib.asynccontextmanager
    async def serving(self, clock: WallClock) -> AsyncIterator[None]:
        chargers = self.site.chargers
        async with serving_ocpp(self._ocpp, {each.settings.name: each for each in chargers}, clock, self._fallback_kw):
            tasks = [asyncio.create_task(charger.keep_limited(self._ocpp.lease_s, clock)) for charger in chargers]
            try:
                yield
            finally:
                for task in tasks:
                    task.cancel()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(asyncio.gather(*(each.link.clear() for each in chargers if each.link)), 3)
