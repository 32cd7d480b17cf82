"""`kind: evcs`, car chargers."""

import logging
import math
from collections import Counter
from dataclasses import replace
from importlib.util import find_spec
from typing import Self
from zoneinfo import ZoneInfo

from pydantic import model_validator

from bspcore.errors import InputError
from bspcore.sessions import Sessions
from bspcore.settings import SettingError
from bspcore.times import DAY_S, HOUR_S, local_date, local_time_s, span, to_iso
from bspcore.topics import AggregatorTopics, Topic
from flexbsp.inputs.context import RunContext
from flexbsp.inputs.profiles import Profile, profile_lookup
from flexbsp.inputs.quantities import PRICE_PER_MWH
from flexbsp.inputs.sources import SessionsFile
from flexbsp.kinds.base import FleetKind
from flexbsp.kinds.building import BuildingKey, BuildingMeter, given_load
from hil.devices import Ocpp
from loads.charger_gateway import ChargerGateway
from loads.chargers import ChargerFleet, ChargerFleetSettings
from loads.connection import SiteConnection
from loads.gateway import Gateway
from loads.visits import chargers_needed, recorded_visits, workplace_visits
from sea.controller import FleetController
from sea.evcs.settings import EvcsSettings

log = logging.getLogger(__name__)

_WEEK_S = 7 * DAY_S
_ROUNDED_UP = 1.05
"""A session at full power may seem this much faster, since files round its times."""


class Evcs(EvcsSettings, ChargerFleetSettings, FleetKind):
    """Electric vehicle charging stations: simulated with generated or recorded visits, or real ones on OCPP."""

    sessions: SessionsFile | None = None
    ocpp: Ocpp | None = None
    price_per_mwh: Profile = 100.0
    building_kw: BuildingKey | None = None
    """The load that shares `site_limit_kw` with the chargers."""

    @model_validator(mode="after")
    def _is_real_or_simulated(self) -> Self:
        if self.ocpp and (clash := [key for key in ("groups", "sessions", "count") if key in self.model_fields_set]):
            raise SettingError((clash[0],), "real chargers are listed under ocpp. Remove it")
        if self.ocpp:
            self.refuse_field("chargers on OCPP")
        return self

    @model_validator(mode="after")
    def _is_rated_once(self) -> Self:
        if self.groups and "max_kw" in self.model_fields_set:
            raise SettingError(("max_kw",), "each of the groups has its own. Remove it")
        return self

    @model_validator(mode="after")
    def _has_a_limit_to_share(self) -> Self:
        if self.building_kw is not None and self.site_limit_kw is None:
            raise SettingError(("building_kw",), "it shares the site's limit, and there is none. Add `site_limit_kw`")
        return self

    def meter_topic(self, topics: AggregatorTopics) -> Topic[bytes] | None:
        return self.building_kw.topic_among(topics) if isinstance(self.building_kw, BuildingMeter) else None

    def make_connection(self, topics: AggregatorTopics, context: RunContext) -> SiteConnection:
        if self.building_kw is None:
            return SiteConnection(self.site_limit_kw)
        if isinstance(self.building_kw, BuildingMeter):
            return SiteConnection(self.site_limit_kw, self.building_kw.make_load(topics))
        return SiteConnection(self.site_limit_kw, given_load(self.building_kw, context))

    def real_chargers(self) -> tuple[Ocpp, float] | None:
        return (self.ocpp, self.max_kw) if self.ocpp else None

    def describe_devices(self) -> list[str]:
        if self.ocpp is None:
            return []
        url = f"ws://{self.ocpp.host}:{self.ocpp.port}"
        lapse = f"its limits lapse within {self.ocpp.lease_s:g} s"
        if self.site_limit_kw:
            lapse += ", to its share of the site's limit"
        return [f"{each.name}: OCPP at {url}/{each.name}; {lapse}" for each in self.ocpp.chargers]

    def make_gateway(self, name: str, topics: AggregatorTopics, context: RunContext) -> Gateway:
        connection = self.make_connection(topics, context)
        site = self._with_defaults_for_real_drivers(context)
        if self.ocpp is None:
            return ChargerGateway(name, topics, self.make_fleet(context, connection), site, connection)
        if not find_spec("ocpp"):
            raise InputError(f"{self.name} needs the ocpp package. Install flexbsp with its `ocpp` extra.")
        for charger in self.ocpp.chargers:
            if not charger.secret():
                raise InputError(
                    f"{charger.name} has no password. Set {charger.password_env or 'one'} in the environment."
                )
        from hil.chargers.agent import ChargerAgent

        state = context.state_file(f"{self.name}.chargers.json")
        return ChargerAgent(name, topics, site, self.ocpp, connection, state, simulated=context.emulates)

    def describe(self, context: RunContext) -> str:
        site = self._with_defaults_for_real_drivers(context)
        profile_lookup(self.price_per_mwh, context, "price_per_mwh", PRICE_PER_MWH)  # Only to check the prices.
        text = f"{site.count:,} {'OCPP' if self.ocpp else 'simulated'} chargers of {self._describe_ratings()} kW"
        if self.site_limit_kw:
            text += f" behind {self.site_limit_kw:g} kW{self._describe_building(self.site_limit_kw, context)}"
        text += ", charging as early as they can" if site.charge_first else ", on a day-ahead baseline"
        if self.ocpp:
            return text
        if not self.sessions:
            return f"{text}; generated workplace arrivals"
        sessions = self._replayed(self.sessions, context)
        first_s, last_s = sessions.arrival_s[0], sessions.departure_s.max()
        text += f"; {len(sessions):,} recorded sessions from {self.sessions.file.name}"
        if (needed := chargers_needed(sessions)) > site.count:
            text += f", which need {needed} chargers, so some cars are turned away"
        if context.end_s is not None and context.end_s <= first_s:
            log.warning(
                "%s: the run ends before the first car comes, at %s. Raise `duration_min`, or change `start`",
                self.sessions.file,
                to_iso(first_s),
            )
        self._warn_of_sessions_that_do_not_fit(sessions, self.sessions)
        return f"{text}; they take {sessions.energy_kwh.sum():,.6g} kWh from {span(first_s, last_s)}"

    def _describe_ratings(self) -> str:
        counts = [(group.max_kw, group.count) for group in self.groups]
        if self.ocpp and any(each.max_kw for each in self.ocpp.chargers):
            counts = list(Counter(each.max_kw or self.max_kw for each in self.ocpp.chargers).items())
        return ", ".join(f"{count:,} x {max_kw:g}" for max_kw, count in counts) or f"{self.max_kw:g}"

    def _describe_building(self, limit_kw: float, context: RunContext) -> str:
        """Say what shares the site's limit, having read and checked its profile."""
        if self.building_kw is None:
            return ""
        if isinstance(self.building_kw, BuildingMeter):
            if context.end_s is not None:
                log.warning("%s: no meter publishes in a simulation, so the building counts at its peak", self.name)
            return f" shared with a metered building of up to {self.building_kw.max_kw:g} kW"
        peak_kw = given_load(self.building_kw, context).peak_kw
        if peak_kw > limit_kw:
            raise SettingError(
                ("building_kw",),
                f"it reaches {peak_kw:g} kW, which alone is above the site's limit of {limit_kw:g} kW. "
                "Check its unit, or raise `site_limit_kw`",
            )
        return f" shared with a building of up to {peak_kw:g} kW"

    def _warn_of_sessions_that_do_not_fit(self, sessions: Sessions, source: SessionsFile) -> None:
        stays_h = (sessions.departure_s - sessions.arrival_s) / HOUR_S
        needed_kw = sessions.energy_kwh / stays_h
        largest_kw = self.ratings().max_kw.max()
        is_too_fast = needed_kw > _ROUNDED_UP * largest_kw
        if is_too_fast.any():
            fastest = needed_kw.argmax()
            log.warning(
                "%s: %d of %d sessions cannot get their energy in their stay. %g kWh in %.0f min does not fit %g kW. "
                "Raise `max_kw`, or check the file's units",
                source.file,
                is_too_fast.sum(),
                len(sessions),
                sessions.energy_kwh[fastest],
                60 * stays_h[fastest],
                largest_kw,
            )

    def make_controller(self, context: RunContext) -> FleetController:
        from sea.evcs.controller import EvcsController  # It brings solvers, which an agent must not load.

        prices = profile_lookup(self.price_per_mwh, context, "price_per_mwh", PRICE_PER_MWH)
        expects_cars = not (self.sessions or self.ocpp) or "workplace" in self.model_fields_set
        site = self._with_defaults_for_real_drivers(context)
        return EvcsController(
            self.name,
            site.keys_for(EvcsSettings),
            context.zone,
            prices,
            expects_cars=expects_cars,
            hands_over_slowly=self.ocpp is not None,
        )

    def make_fleet(self, context: RunContext, connection: SiteConnection | None = None) -> ChargerFleet:
        if self.sessions:
            visits = recorded_visits(self._replayed(self.sessions, context))
        else:
            visits = workplace_visits(self, context.zone, context.start_s, context.rng(self.name))
        return ChargerFleet(self._with_defaults_for_real_drivers(context), visits, context.start_s, connection)

    def own_start_s(self, zone: ZoneInfo, duration_s: float) -> float | None:
        """Return the midnight before the first arrival, or that arrival's minute if a run from midnight ends sooner."""
        if not self.sessions:
            return None
        arrival_s = float(self.sessions.read(zone).arrival_s[0])
        midnight_s = local_time_s(local_date(arrival_s, zone), zone)
        return midnight_s if arrival_s < midnight_s + duration_s else 60 * (arrival_s // 60)

    def _with_defaults_for_real_drivers(self, context: RunContext) -> Self:
        """Return a copy with the defaults for recorded sessions or real chargers, where the user has set no other.

        People often leave hours before they said, so their cars are not made to wait unless that is asked for.
        """
        defaults: dict[str, float] = {}
        if self.sessions:
            defaults = {"count": chargers_needed(self.sessions.read(context.zone)), "charge_first": True}
        elif self.ocpp:
            defaults = {
                "count": len(self.ocpp.chargers),
                "charge_first": True,
                "assumed_stay_h": 8,
                "assumed_energy_kwh": 20,
            }
        return self.model_copy(
            update={key: value for key, value in defaults.items() if key not in self.model_fields_set}
        )

    def _replayed(self, source: SessionsFile, context: RunContext) -> Sessions:
        """Return the recorded sessions as they fall in this run."""
        sessions = source.read(context.zone)
        first_s, last_s = sessions.arrival_s[0], sessions.departure_s.max()
        if context.end_s is None:
            # A daemon lives in the present. Whole weeks keep the weekdays.
            shift_s = math.floor((context.start_s - first_s) / _WEEK_S) * _WEEK_S
            times = ("arrival_s", "departure_s", "stated_departure_s")
            return replace(sessions, **{name: getattr(sessions, name) + shift_s for name in times})
        first_midnight_s = local_time_s(local_date(first_s, context.zone), context.zone)
        if last_s <= context.start_s or context.end_s <= first_midnight_s:
            raise SettingError(
                ("sessions",),
                f"the sessions cover {span(first_s, last_s)}, not {span(context.start_s, context.end_s)}. "
                f"Set `start` to a time within them, such as {to_iso(first_s)}",
            )
        return sessions
