"""A site's real chargers as a fleet: commands become wanted limits, and meters become readings."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bspcore.messages import Columns
from bspcore.times import HOUR_S, is_recent
from hil.chargers.charger import RealCharger
from hil.chargers.connector import Connector
from hil.chargers.fuse import Fuse
from hil.chargers.obedience import SETTLING_S, tolerated_kw
from hil.chargers.sharing import ROUNDING_KW, Shares, share_evenly
from hil.meters import IDLE_KW
from loads.chargers import ChargerFleetSettings

_LEFT_ALONE_S = 600.0
"""With no site limit, a charger that cannot be steered is tried again after this long."""
_AGGREGATOR_LAG_S = 8.0
_COMMAND_STANDS_S = 30.0
_PROMPT_METER_S = 2.5


class _Reading(NamedTuple):
    """One charger's row of the readings. The cars at its connectors count as one."""

    power_kw: float
    arrival_s: float
    wants_energy: bool
    delivered_kwh: float
    stated_kwh: float
    stated_departure_s: float
    min_kw: float
    max_kw: float
    unseen_kw: float


class _Commands:
    """Picks the commands that are meant for one charger.

    The aggregator only plans around a charger that cannot be steered, and takes a moment to see that this has passed.
    Until then the last real command stands, so that a short outage neither ends a shed nor stops a car.
    """

    def __init__(self, charger: RealCharger) -> None:
        self._charger = charger
        self._limit_kw: float | None = None
        self._taken_s = self._unsteerable_s = -math.inf

    def take(self, limit_kw: float, now_s: float) -> float | None:
        if not self._charger.is_steerable(now_s):
            self._unsteerable_s = now_s
        elif not is_recent(self._unsteerable_s, now_s, _AGGREGATOR_LAG_S):
            self._limit_kw = float(limit_kw)
            self._taken_s = now_s
        return self._limit_kw if is_recent(self._taken_s, now_s, _COMMAND_STANDS_S) else None


class RealChargers:
    """The methods that a gateway expects of a fleet, with one element for each charger.

    OCPP 1.6 says nothing of a driver's plans, so every car gets the site's assumed stay and energy.
    """

    command_columns: tuple[str, ...] = ("limit_kw",)
    traits = None
    violations = 0

    def __init__(self, chargers: Sequence[RealCharger], site: ChargerFleetSettings, fuse: Fuse | None) -> None:
        self.chargers = chargers
        self.count = len(chargers)
        self._site = site
        self._fuse = fuse
        self._commands = [_Commands(each) for each in chargers]
        self._now_s = 0.0

    def advance(self, now_s: float) -> None:
        pass

    def decide(self, command: Columns | None, now_s: float) -> None:
        self._now_s = now_s
        asked_kw: Shares = {}
        for index, charger in enumerate(self.chargers):
            charger.observe(now_s)
            limit_kw = None if command is None else self._commands[index].take(command["limit_kw"][index], now_s)
            if limit_kw is not None:
                waiting = {each: each.rated_kw for each in charger.connectors.values() if each.wants_energy(now_s)}
                asked_kw |= share_evenly(limit_kw, waiting)
        if self._fuse:
            self._fuse.decide(asked_kw, now_s)
        else:
            self._pass_on(asked_kw, now_s)

    def readings(self) -> Columns:
        most_kw = self._most_kw()
        rows = [self._reading(charger, most_kw) for charger in self.chargers]
        columns = dict(zip(_Reading._fields, np.array(rows, float).T.copy(), strict=True))
        return columns | {"wants_energy": columns["wants_energy"] > 0}

    def slow_readings(self) -> Columns:
        return {}

    @property
    def power_kw(self) -> float:
        return sum(charger.power_kw(self._now_s) for charger in self.chargers)

    def figures(self) -> dict[str, float]:
        return {"times_left_alone": sum(charger.obedience.times_given_up for charger in self.chargers)}

    def answer_s(self, now_s: float) -> float:
        """Return how long the slowest car that can be steered takes to show a new limit, or 0 if all are prompt."""
        intervals_s = [
            charger.showing_s
            for charger in self.chargers
            if charger.is_steerable(now_s) and any(each.session for each in charger.connectors.values())
        ]
        slowest_s = max(intervals_s, default=0.0)
        is_prompt = slowest_s <= _PROMPT_METER_S and not any(each.unseen_kw(now_s) for each in self.chargers)
        return 0.0 if is_prompt else slowest_s + SETTLING_S

    def _most_kw(self) -> Shares:
        """Return the most that each car that can be steered may be planned at.

        That is its charger's rating, unless the fuse sets room aside that the other chargers do not use.
        """
        fuse, now_s = self._fuse, self._now_s
        steered = [charger for charger in self.chargers if charger.is_steerable(now_s)]
        others = [charger for charger in self.chargers if charger not in steered]
        most_kw = {
            each: each.rated_kw
            for charger in steered
            for each in charger.connectors.values()
            if each.wants_energy(now_s)
        }
        if fuse is None or all(fuse.held_back_kw(each) <= tolerated_kw(each.likely_kw(now_s)) for each in others):
            return most_kw
        return share_evenly(fuse.room_kw - sum(fuse.held_back_kw(each) for each in others), most_kw)

    def _pass_on(self, asked_kw: Shares, now_s: float) -> None:
        """Set the wanted limits at a site that has no limit of its own, where drivers' deadlines have the last word."""
        for charger in self.chargers:
            charger.forgive(before_s=now_s - _LEFT_ALONE_S)
            for connector in charger.connectors.values():
                limit_kw = asked_kw.get(connector, math.inf)
                is_free = limit_kw >= connector.rated_kw - ROUNDING_KW or self._must_charge_now(connector, now_s)
                connector.wanted_kw = None if is_free else limit_kw

    def _must_charge_now(self, connector: Connector, now_s: float) -> bool:
        site = self._site
        hours_left = site.assumed_stay_h - (now_s - connector.session.arrival_s) / HOUR_S if connector.session else 0
        return site.assumed_energy_kwh - connector.delivered_kwh >= connector.rated_kw * hours_left

    def _reading(self, charger: RealCharger, most_kw: Shares) -> _Reading:
        site, now_s = self._site, self._now_s
        occupied = [each for each in charger.connectors.values() if each.session]
        sessions = [each.session or each.remembered_session for each in charger.connectors.values()]
        arrival_s = min((each.arrival_s for each in sessions if each), default=0.0)
        max_kw = sum(most_kw.get(each, 0.0) for each in occupied)
        reading = _Reading(
            power_kw=charger.power_kw(now_s),
            arrival_s=arrival_s,
            wants_energy=max_kw > 0,
            delivered_kwh=sum(each.delivered_kwh for each in occupied),
            stated_kwh=site.assumed_energy_kwh * max(len(occupied), 1),
            stated_departure_s=arrival_s + site.assumed_stay_h * HOUR_S,
            min_kw=charger.min_kw,
            max_kw=max_kw or charger.rated_kw,
            unseen_kw=charger.unseen_kw(now_s),
        )
        if charger.is_steerable(now_s):
            return reading
        # A car that is due now, at a charger that can give only what it gives, is planned around and never offered.
        likely_kw = charger.likely_kw(now_s)
        reading = reading._replace(stated_departure_s=arrival_s, wants_energy=likely_kw > IDLE_KW)
        return reading._replace(min_kw=likely_kw, max_kw=likely_kw) if reading.wants_energy else reading
