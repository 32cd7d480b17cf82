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
from bspcore.times import HOUR_S, INTERVAL_S, OUTLOOK_INTERVALS, interval_start_s, local_date, local_time_s, plan_due_s
from bspcore.topics import AggregatorTopics
from dayahead.homes.intraday import idle_schedule, rest_of_day
from dayahead.homes.plan import HomePlan
from dayahead.homes.problem import Home
from loads.gateway import Gateway
from loads.homes.fleet import HomeFleet
from loads.homes.plan_files import PlanFiles, StoredPlan
from loads.homes.tables import HIGHEST, LOWEST, PLANNED, DayTables

log = logging.getLogger(__name__)

_NOTICE_S = 40.0
"""A plan takes over only at an interval whose baseline the coordinator has yet to fix."""
_TIME_LIMIT_S = 6.0 * HOUR_S
_RETRY_S = 900.0
"""The wait after planning has failed."""
_DECLARED_DECIMALS = 4


@dataclass(frozen=True)
class Planning:
    """When and how a `HomeGateway` plans its homes."""

    zone: ZoneInfo
    plan_at: time
    """The local time at which tomorrow is first planned."""
    homes_on: Callable[[date], Sequence[Home]]
    plan: Callable[[Sequence[Home], threading.Event], list[HomePlan] | None]
    """Plans the homes. It may give up once the event is set, and then returns None."""
    until_s: float = float("inf")
    """A simulation plans no day that begins after its end."""
    folder: Path | None = None
    """Where plans are kept, so that a restart neither runs an appliance again nor withdraws a reserve."""


class HomeGateway(Gateway):
    """A gateway that also plans its homes' days, and declares the sum of the plans to the aggregator.

        the day   is planned                  starting from
        today     at once, if it has no plan  every state that the stores can have when the plan takes over
        tomorrow  at `plan_at`                the state that today's plan expects at midnight
        tomorrow  again in the last interval  every state that the stores can still end today in

    The second plan for tomorrow is the final one. It is needed because by midnight, activations have moved every
    battery away from where the first plan expected it.
    """

    fleet: HomeFleet

    def __init__(self, name: str, topics: AggregatorTopics, fleet: HomeFleet, planning: Planning, now_s: float) -> None:
        super().__init__(name, topics, fleet)
        self._planning = planning
        self._planned: dict[date, bool] = {}
        """The days that have a plan, and whether that plan is final."""
        self._is_planning = False
        self._failed_s: float | None = None
        self._stop = threading.Event()
        self._profiles: Profiles | None = None
        self._revision = 0
        self._files = PlanFiles(planning.folder, repr((fleet.count, fleet.stores.keys)))
        today = local_date(now_s, planning.zone)
        for day in (today, today + timedelta(1)):
            if stored := self._files.load(day):
                self._planned[day] = stored.is_final
                fleet.follow(stored.tables, stored.tables.start_s)
                if day == today:
                    fleet.resume(stored.state, stored.tables.start_s, now_s)

    def tick(self, now_s: float) -> Effects:
        yield from super().tick(now_s)
        has_just_failed = self._failed_s is not None and 0 <= now_s - self._failed_s < _RETRY_S
        if self._is_planning or has_just_failed:
            return
        zone = self._planning.zone
        next_s = _next_open_interval_s(now_s)
        day = local_date(next_s, zone)
        tomorrow = local_date(now_s, zone) + timedelta(1)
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
        if self._failed_s is None:
            return []
        return [f"{self.name} could not be planned; the log says why"]

    def _declared(self, now_s: float) -> Profiles:
        """Return the homes' summed plans, which are added up anew only for a new interval or a new plan."""
        start_s = interval_start_s(now_s)
        if self._profiles is None or (self._profiles.start_s, self._profiles.revision) != (start_s, self._revision):
            self._profiles = self._sum_profiles(start_s, now_s)
        return self._profiles

    def _sum_profiles(self, start_s: int, now_s: float) -> Profiles:
        """Add up the homes' plans for a day from `start_s`, or to the end of tomorrow once that is planned."""
        zone = self._planning.zone
        until_s = start_s + OUTLOOK_INTERVALS * INTERVAL_S
        tomorrow = local_date(now_s, zone) + timedelta(1)
        if tomorrow in self._planned:
            until_s = max(until_s, round(local_time_s(tomorrow + timedelta(1), zone)))
        planned_kw, increase_kw, decrease_kw = [], [], []
        for time_s in range(start_s, until_s, INTERVAL_S):
            tables = self.fleet.tables_at(time_s)
            row = tables.row(time_s)
            planned_kw.append(_total_kw(tables.planned_kw[row]))
            increase_kw.append(_total_kw(tables.increase_kw[row]))
            decrease_kw.append(_total_kw(tables.decrease_kw[row]))
        due_s = plan_due_s(self._planned, self._planning.plan_at, zone, now_s)
        return Profiles(start_s, planned_kw, increase_kw, decrease_kw, self._revision, due_s)

    def _plan(self, day: date, from_s: float, *, is_final: bool) -> Solve[DayTables]:
        """Return the job that plans `day` from `from_s` on, stores the plan and puts it in force."""
        planning = self._planning
        if is_final:
            lowest = self.fleet.state_at(from_s, LOWEST)
            highest = self.fleet.state_at(from_s, HIGHEST)
        else:
            lowest = highest = self.fleet.state_at(from_s, PLANNED)
        first_step = round((from_s - local_time_s(day, planning.zone)) / INTERVAL_S)

        def work() -> DayTables | None:
            homes = [rest_of_day(home, first_step) for home in planning.homes_on(day)]
            homes = _starting_between(homes, self.fleet.stores.keys, lowest, highest)
            plans = planning.plan(homes, self._stop)
            if plans is None:
                return None
            log.info("%s: %s is planned: %s", self.name, day, dict(Counter(plan.status for plan in plans)))
            tables = DayTables.of(from_s, homes, [plan.schedule or idle_schedule(plan.home) for plan in plans])
            self._files.save(day, StoredPlan(tables, (lowest + highest) / 2, is_final))
            return tables

        def then(tables: DayTables | None, now_s: float) -> Effects:
            self._is_planning = False
            if tables is None:
                self._failed_s = now_s
                return ()
            self._failed_s = None
            self._planned = {other: final for other, final in self._planned.items() if abs((other - day).days) <= 1}
            self._planned[day] = is_final
            self.fleet.follow(tables, max(from_s, _next_open_interval_s(now_s)))
            self._revision += 1
            return ()

        self._is_planning = True
        return Solve(f"{self.name}: day-ahead plan", work, then, _TIME_LIMIT_S)


def _total_kw(by_home_kw: Floats) -> float:
    return round(float(by_home_kw.sum()), _DECLARED_DECIMALS)


def _next_open_interval_s(now_s: float) -> float:
    """Return the start of the first interval at which a new plan may take over."""
    return interval_start_s(now_s + _NOTICE_S) + INTERVAL_S


def _starting_between(
    homes: Sequence[Home], keys: list[tuple[int, str]], lowest: Floats, highest: Floats
) -> list[Home]:
    """Return the homes with each store starting anywhere from its `lowest` to its `highest` state."""
    start_ranges = zip(lowest.tolist(), highest.tolist(), strict=True)
    start_range_of = dict(zip(keys, start_ranges, strict=True))
    started = []
    for owner, home in enumerate(homes):
        batteries = []
        for battery in home.batteries:
            # A battery that ended each day empty would have nothing to hold the next day's reserve with.
            soc_end = battery.soc_start[0] if battery.soc_end is None else battery.soc_end
            batteries.append(replace(battery, soc_start=start_range_of[owner, battery.name], soc_end=soc_end))
        loads = tuple(replace(load, start_c=start_range_of[owner, load.name]) for load in home.thermal_loads)
        started.append(replace(home, batteries=tuple(batteries), thermal_loads=loads))
    return started
