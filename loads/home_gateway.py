"""The homes' gateway. Planning happens here, on the homes' side, so that their data never has to leave."""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from bspcore.arrays import Floats
from bspcore.messages import Profiles
from bspcore.part import Effects, Solve
from bspcore.times import INTERVAL_S, OUTLOOK_INTERVALS, interval_start_s, local_date, local_time_s, plan_due_s
from bspcore.topics import AggregatorTopics
from dayahead.homes.intraday import idle_schedule, rest_of_day
from dayahead.homes.plan import HomePlan
from dayahead.homes.problem import Home
from loads.gateway import Gateway
from loads.home_shelf import Shelf, StoredPlan
from loads.home_tables import DayTables
from loads.homes import HomeFleet

log = logging.getLogger(__name__)

_NOTICE_S = 40.0
"""A plan takes over only at an interval whose baseline the coordinator has yet to fix."""
_TIME_LIMIT_S = 6 * 3600.0
_RETRY_S = 900.0


@dataclass(frozen=True)
class Planning:
    zone: ZoneInfo
    plan_at: time
    homes_on: Callable[[date], Sequence[Home]]
    plan: Callable[[Sequence[Home], threading.Event], list[HomePlan] | None]
    until_s: float = float("inf")
    """A simulation plans no day that begins after its end."""
    folder: Path | None = None
    """Where plans are kept, so that a restart neither runs an appliance again nor withdraws a reserve."""


class HomeGateway(Gateway):
    """Plans the rest of today at once, and tomorrow at the set time.

    By midnight, activations have moved every battery away from where that plan expected it. So tomorrow is
    planned once more in the last quarter-hour, for every state that the homes can still end the day in.
    """

    fleet: HomeFleet

    def __init__(self, name: str, topics: AggregatorTopics, fleet: HomeFleet, planning: Planning, now_s: float) -> None:
        super().__init__(name, topics, fleet)
        self._planning = planning
        self._planned: dict[date, bool] = {}
        """Whether each day's plan is final."""
        self._is_planning = False
        self._failed_s: float | None = None
        self._stop = threading.Event()
        self._profiles: Profiles | None = None
        self._revision = 0
        self._shelf = Shelf(planning.folder, repr((fleet.count, fleet.stores.keys)))
        today = local_date(now_s, planning.zone)
        for day in (today, today + timedelta(1)):
            if stored := self._shelf.load(day):
                self._planned[day] = stored.is_final
                fleet.follow(stored.tables, stored.tables.start_s)
                if day == today:
                    fleet.resume(stored.state, stored.tables.start_s, now_s)

    def tick(self, now_s: float) -> Effects:
        yield from super().tick(now_s)
        if self._is_planning or (self._failed_s is not None and 0 <= now_s - self._failed_s < _RETRY_S):
            return
        zone, next_s = self._planning.zone, _next_open_interval_s(now_s)
        day, tomorrow = local_date(next_s, zone), local_date(now_s, zone) + timedelta(1)
        midnight_s = local_time_s(tomorrow, zone)
        if day not in self._planned:
            yield self._plan(day, next_s, is_final=True)
        elif midnight_s >= self._planning.until_s:
            return
        elif now_s >= midnight_s - INTERVAL_S and not self._planned.get(tomorrow):
            yield self._plan(tomorrow, midnight_s, is_final=True)
        elif tomorrow not in self._planned and datetime.fromtimestamp(now_s, zone).time() >= self._planning.plan_at:
            yield self._plan(tomorrow, midnight_s, is_final=False)

    def stop(self, now_s: float) -> Effects:
        self._stop.set()
        return ()

    def problems(self, now_s: float) -> list[str]:
        return [] if self._failed_s is None else [f"{self.name} could not be planned; the log says why"]

    def _declared(self, now_s: float) -> Profiles:
        start_s = interval_start_s(now_s)
        if self._profiles is None or (self._profiles.start_s, self._profiles.revision) != (start_s, self._revision):
            zone = self._planning.zone
            until_s = start_s + OUTLOOK_INTERVALS * INTERVAL_S
            if (tomorrow := local_date(now_s, zone) + timedelta(1)) in self._planned:
                until_s = max(until_s, round(local_time_s(tomorrow + timedelta(1), zone)))
            steps_s = range(start_s, until_s, INTERVAL_S)
            due_s = plan_due_s(self._planned, self._planning.plan_at, zone, now_s)
            rows = [(tables := self.fleet.tables_at(step_s), tables.row(step_s)) for step_s in steps_s]
            planned_kw, increase_kw, decrease_kw = (
                [round(float(getattr(tables, name)[row].sum()), 4) for tables, row in rows]
                for name in ("planned_kw", "increase_kw", "decrease_kw")
            )
            self._profiles = Profiles(start_s, planned_kw, increase_kw, decrease_kw, self._revision, due_s)
        return self._profiles

    def _plan(self, day: date, from_s: float, *, is_final: bool) -> Solve[DayTables]:
        planning = self._planning
        lowest, highest = (self.fleet.state_at(from_s, side * is_final) for side in (-1, 1))
        first_step = round((from_s - local_time_s(day, planning.zone)) / INTERVAL_S)

        def work() -> DayTables | None:
            homes = [rest_of_day(home, first_step) for home in planning.homes_on(day)]
            homes = _starting_between(homes, self.fleet.stores.keys, lowest, highest)
            plans = planning.plan(homes, self._stop)
            if plans is None:
                return None
            log.info("%s: %s is planned: %s", self.name, day, dict(Counter(plan.status for plan in plans)))
            tables = DayTables.of(from_s, homes, [plan.schedule or idle_schedule(plan.home) for plan in plans])
            self._shelf.save(day, StoredPlan(tables, (lowest + highest) / 2, is_final))
            return tables

        def then(tables: DayTables | None, now_s: float) -> Effects:
            self._is_planning, self._failed_s = False, None if tables else now_s
            if tables:
                self._planned = {d: final for d, final in self._planned.items() if abs((d - day).days) < 2} | {
                    day: is_final
                }
                self.fleet.follow(tables, max(from_s, _next_open_interval_s(now_s)))
                self._revision += 1
            return ()

        self._is_planning = True
        return Solve(f"{self.name}: day-ahead plan", work, then, _TIME_LIMIT_S)


def _next_open_interval_s(now_s: float) -> float:
    return interval_start_s(now_s + _NOTICE_S) + INTERVAL_S


def _starting_between(
    homes: Sequence[Home], keys: list[tuple[int, str]], lowest: Floats, highest: Floats
) -> list[Home]:
    ends = dict(zip(keys, zip(lowest.tolist(), highest.tolist(), strict=True), strict=True))
    return [
        replace(
            home,
            # A battery that ended each day empty would have nothing to hold the next day's reserve with.
            batteries=tuple(
                replace(b, soc_start=ends[owner, b.name], soc_end=b.soc_start[0] if b.soc_end is None else b.soc_end)
                for b in home.batteries
            ),
            thermal_loads=tuple(replace(load, start_c=ends[owner, load.name]) for load in home.thermal_loads),
        )
        for owner, home in enumerate(homes)
    ]
