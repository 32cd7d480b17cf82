"""Real chargers as the fleet of an aggregator of kind `evcs`.

`ChargerAgent` is the gateway, `RealChargers` the fleet that it runs, and `RealCharger` one charger in that fleet.
"""

import asyncio
import contextlib
import logging
import math
from collections.abc import AsyncIterator, Callable
from typing import NamedTuple

import numpy as np

from bspcore.arrays import Floats
from bspcore.clock import WallClock
from bspcore.messages import Columns
from bspcore.part import Device, Effects
from bspcore.times import HOUR_S, is_recent
from bspcore.topics import AggregatorTopics
from hil.charge_point import ChargerLink, ChargerState
from hil.devices import Charger, Ocpp
from hil.ocpp_server import serving_ocpp
from hil.supervisor import RENEWALS_PER_LEASE
from loads.charger_gateway import ChargerGateway
from loads.chargers import ChargerFleetSettings

log = logging.getLogger(__name__)

_METER_TIMEOUT_S = 25.0
_LEFT_ALONE_S = 600.0
_SMALLEST_CHANGE_KW = 0.1
_TOLERATED_RATIO = 1.1
_TOLERATED_EXCESS_KW = 0.3
"""A charger keeps to its limit while it draws at most `_TOLERATED_RATIO` times that, plus this."""
_CHECK_EVERY_S = 0.2
_CLEAR_TIMEOUT_S = 3
_STARTUP_WAIT_TICKS = 10


class _SentLimit(NamedTuple):
    link: ChargerLink
    limit_kw: float
    sent_s: float


class RealCharger(ChargerState):
    """One charger, with the limit that the agent wants it to keep to.

    A charger that refuses a limit, or ignores it, is left alone for ten minutes.
    """

    driver = "ocpp"
    """What reports show in the place of a plug's driver."""

    def __init__(self, settings: Charger) -> None:
        super().__init__(settings)
        self.wanted_kw: float | None = None
        """The limit, or None for no limit."""
        self.is_under_test = False
        """While the testbench sends the limits itself, the agent sends none."""
        self.times_left_alone = 0
        self._left_alone_since_s = -math.inf
        self._within_limit_at_s = -math.inf

    def obeys(self, now_s: float) -> bool:
        """Return whether the charger can be counted on to keep to a limit."""
        is_heard = self.link is not None and is_recent(self.metered_s, now_s, _METER_TIMEOUT_S)
        return is_heard and not self.is_under_test and not is_recent(self._left_alone_since_s, now_s, _LEFT_ALONE_S)

    def describe(self, now_s: float) -> Device:
        name = self.settings.name
        if self.link is None:
            return Device(name, self.driver, "silent", self.power_kw, "is not connected")
        if is_recent(self._left_alone_since_s, now_s, _LEFT_ALONE_S):
            return Device(name, self.driver, "unavailable", self.power_kw, "does not keep to its limits")
        return Device(name, self.driver, "on" if self.wanted_kw is None else "shed", self.power_kw, "")

    def check_meter(self, now_s: float) -> None:
        """Leave the charger alone if it stays over its limit, since some accept a profile and carry on as before."""
        if self.wanted_kw is None or self.power_kw <= _TOLERATED_RATIO * self.wanted_kw + _TOLERATED_EXCESS_KW:
            self._within_limit_at_s = now_s
        elif now_s - self._within_limit_at_s > _METER_TIMEOUT_S:
            self._leave_alone("draws more than its limit", now_s)

    async def keep_limited(self, lease_s: float, clock: WallClock) -> None:
        """Send, renew and lift the charger's limit as `wanted_kw` changes, until cancelled.

        Each charger runs this in a task of its own, so that a slow one delays no other.
        """
        sent: _SentLimit | None = None
        while True:
            await clock.sleep(_CHECK_EVERY_S)
            link, wanted_kw, now_s = self.link, self.wanted_kw, clock.now_s()
            if link is None or self.is_under_test:
                continue
            if wanted_kw is None or self.transaction_id is None:
                if sent is not None and await link.clear():
                    sent = None
                continue
            is_up_to_date = (
                sent is not None
                and sent.link is link
                and abs(sent.limit_kw - wanted_kw) < _SMALLEST_CHANGE_KW
                and is_recent(sent.sent_s, now_s, lease_s / RENEWALS_PER_LEASE)
            )
            if not is_up_to_date:
                sent = _SentLimit(link, wanted_kw, now_s)
                if not await link.limit(wanted_kw, lease_s):
                    self._leave_alone("does not accept charging profiles", now_s)

    def _leave_alone(self, why: str, now_s: float) -> None:
        log.warning("%s %s; leaving it alone for %.0f min", self.settings.name, why, _LEFT_ALONE_S / 60)
        self._left_alone_since_s = now_s
        self.wanted_kw = None
        self.times_left_alone += 1


class RealChargers:
    """A site's real chargers, with the methods that a gateway expects of a fleet.

    OCPP 1.6 says nothing of a driver's plans, so every car gets the site's assumed stay and energy.
    """

    command_columns: tuple[str, ...] = ("limit_kw",)
    traits = None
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
        site = self._site
        self._now_s = now_s
        for index, charger in enumerate(self.chargers):
            hours_left = site.assumed_stay_h - (now_s - charger.arrival_s) / HOUR_S
            must_charge_now = site.assumed_energy_kwh - charger.delivered_kwh >= site.max_kw * hours_left
            # A driver's deadline has the last word, except over the site's fuse.
            if command is None or not charger.obeys(now_s) or (must_charge_now and not site.site_limit_kw):
                charger.wanted_kw = None
            else:
                limit_kw = min(max(float(command["limit_kw"][index]), 0), site.max_kw)
                # Behind a site limit even full power needs a profile, or the charger would keep to its default one.
                needs_no_profile = limit_kw == site.max_kw and not site.site_limit_kw
                charger.wanted_kw = None if needs_no_profile else limit_kw

    def readings(self) -> Columns:
        site = self._site
        arrival_s = self._column(lambda charger: charger.arrival_s)
        is_full = np.array([charger.is_full for charger in self.chargers], bool)
        obeys = [charger.obeys(self._now_s) for charger in self.chargers]
        # A car that cannot be steered is reported as due now, so that nothing is offered on it.
        stay_s = np.where(obeys, site.assumed_stay_h * HOUR_S, 0.0)
        return {
            "power_kw": self._column(lambda charger: charger.power_kw),
            "arrival_s": arrival_s,
            "wants_energy": (arrival_s > 0) & ~is_full,
            "delivered_kwh": self._column(lambda charger: charger.delivered_kwh),
            "stated_kwh": np.full(self.count, site.assumed_energy_kwh, float),
            "stated_departure_s": arrival_s + stay_s,
        }

    def slow_readings(self) -> Columns:
        return {}

    @property
    def power_kw(self) -> float:
        return sum(charger.power_kw for charger in self.chargers)

    def figures(self) -> dict[str, float]:
        return {"times_left_alone": sum(charger.times_left_alone for charger in self.chargers)}

    def _column(self, value: Callable[[RealCharger], float]) -> Floats:
        return np.array([value(charger) for charger in self.chargers], float)


class ChargerAgent(ChargerGateway):
    """The gateway of a site's real chargers. While it is being served, it is their OCPP central system."""

    def __init__(
        self, name: str, topics: AggregatorTopics, site: ChargerFleetSettings, ocpp: Ocpp, *, simulated: bool
    ) -> None:
        self.site = RealChargers(site, ocpp)
        super().__init__(name, topics, self.site, site)
        self.simulated = simulated
        self._ocpp = ocpp
        self._fallback_kw: float | None = None
        """What each charger may draw when its limit has lapsed: an equal share of the site's limit."""
        if site.site_limit_kw:
            self._fallback_kw = min(site.site_limit_kw / self.site.count, site.max_kw)
        self._wait_ticks_left = _STARTUP_WAIT_TICKS

    def tick(self, now_s: float) -> Effects:
        # The first baseline is made from the first readings, so they wait a moment for the chargers to connect.
        if self._wait_ticks_left and not all(charger.obeys(now_s) for charger in self.site.chargers):
            self._wait_ticks_left -= 1
            return ()
        self._wait_ticks_left = 0
        return super().tick(now_s)

    def problems(self, now_s: float) -> list[str]:
        return [f"{charger.settings.name} is not connected" for charger in self.site.chargers if charger.link is None]

    def devices(self, now_s: float) -> list[Device]:
        return [charger.describe(now_s) for charger in self.site.chargers]

    @contextlib.asynccontextmanager
    async def serving(self, clock: WallClock) -> AsyncIterator[None]:
        chargers = self.site.chargers
        by_name = {charger.settings.name: charger for charger in chargers}
        async with serving_ocpp(self._ocpp, by_name, clock, self._fallback_kw):
            tasks = [asyncio.create_task(charger.keep_limited(self._ocpp.lease_s, clock)) for charger in chargers]
            try:
                yield
            finally:
                for task in tasks:
                    task.cancel()
                clearing = [charger.link.clear() for charger in chargers if charger.link]
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(asyncio.gather(*clearing), _CLEAR_TIMEOUT_S)
