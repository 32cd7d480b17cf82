"""`kind: evcs`, car chargers."""

import math
from dataclasses import replace
from typing import Self
from zoneinfo import ZoneInfo

from bspcore.sessions import Sessions
from bspcore.settings import SettingError
from bspcore.times import DAY_S, local_date, local_time_s
from flexbsp.kinds.base import Kind
from flexbsp.profiles import Profile, profile_lookup
from flexbsp.sources import SessionsFile
from flexbsp.world import World, span
from loads.chargers import ChargerFleet, ChargerFleetSettings
from loads.visits import chargers_needed, recorded_visits, workplace_visits
from sea.controller import Controller
from sea.evcs.settings import EvcsSettings

_PRICE_NAMES = "price|preis|mwh"
_WEEK_S = 7 * DAY_S


class Evcs(EvcsSettings, ChargerFleetSettings, Kind):
    sessions: SessionsFile | None = None
    price_per_mwh: Profile = 100.0

    def describe(self, world: World) -> str:
        site = self._with_defaults_for_its_sessions(world)
        profile_lookup(self.price_per_mwh, world, "price_per_mwh", _PRICE_NAMES)
        text = f"{site.count:,} simulated chargers of {self.max_kw:g} kW"
        text += f" behind {self.site_limit_kw:g} kW" if self.site_limit_kw else ""
        text += ", charging as early as they can" if site.charge_first else ", on a day-ahead baseline"
        if not self.sessions:
            return f"{text}; generated workplace arrivals"
        sessions = self._replayed(self.sessions, world)
        text += f"; {len(sessions):,} recorded sessions from {self.sessions.file.name}"
        needed = chargers_needed(sessions)
        return text + (f", which need {needed} chargers, so some cars are turned away" if needed > site.count else "")

    def make_controller(self, world: World) -> Controller:
        from sea.evcs.controller import EvcsController  # cvxpy takes a second to import.

        prices = profile_lookup(self.price_per_mwh, world, "price_per_mwh", _PRICE_NAMES)
        expects_cars = self.sessions is None or "workplace" in self.model_fields_set
        site = self._with_defaults_for_its_sessions(world)
        return EvcsController(self.name, site, world.zone, prices, expects_cars=expects_cars)

    def make_fleet(self, world: World) -> ChargerFleet:
        if self.sessions:
            visits = recorded_visits(self._replayed(self.sessions, world))
        else:
            visits = workplace_visits(self, world.zone, world.start_s, world.rng(self.name))
        return ChargerFleet(self._with_defaults_for_its_sessions(world), visits, world.start_s)

    def first_time_s(self, zone: ZoneInfo) -> float | None:
        if not self.sessions:
            return None
        return local_time_s(local_date(self.sessions.read(zone).arrival_s[0], zone), zone)

    def _with_defaults_for_its_sessions(self, world: World) -> Self:
        """Real drivers often leave hours before they said, so their cars are not made to wait unless asked."""
        if not self.sessions:
            return self
        defaults = {"count": chargers_needed(self.sessions.read(world.zone)), "charge_first": True}
        return self.model_copy(
            update={key: value for key, value in defaults.items() if key not in self.model_fields_set}
        )

    def _replayed(self, source: SessionsFile, world: World) -> Sessions:
        sessions = source.read(world.zone)
        first_s, last_s = sessions.arrival_s[0], sessions.departure_s.max()
        if world.end_s is None:
            # A daemon lives in the present. Whole weeks keep the weekdays.
            shift_s = math.floor((world.start_s - first_s) / _WEEK_S) * _WEEK_S
            times = ("arrival_s", "departure_s", "stated_departure_s")
            return replace(sessions, **{name: getattr(sessions, name) + shift_s for name in times})
        if last_s <= world.start_s or world.end_s <= first_s:
            raise SettingError(
                ("sessions",),
                f"the sessions cover {span(first_s, last_s)}, not {span(world.start_s, world.end_s)}. "
                "Change `start`, or leave it out",
            )
        return sessions
