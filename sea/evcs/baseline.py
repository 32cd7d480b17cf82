"""The chargers' baseline: planned a day ahead for the typical day, and revised before each interval begins."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from bspcore.arrays import Floats
from bspcore.part import Effects, Solve
from bspcore.times import (
    DAY_S,
    HOUR_S,
    INTERVAL_S,
    OUTLOOK_INTERVALS,
    Every,
    interval_start_s,
    local_date,
    local_time_s,
)
from sea.evcs.cars import Cars
from sea.evcs.forecast import days_in_view, still_to_come, typical_day
from sea.evcs.room import Room
from sea.evcs.schedule import TIME_LIMIT_S, ScheduleCase, even_schedule, optimal_schedule
from sea.evcs.settings import EvcsSettings

Prices = Callable[[Floats], Floats]
"""A function that gives the price per MWh at each time."""

_REVISE_BEFORE_S = 120.0
_LONGEST_PLAN_INTERVALS = 2 * DAY_S // INTERVAL_S
_HURRY_PER_MWH_PER_H = 20
"""With `charge_first`, waiting an hour costs this many times what flexibility is worth."""


class BaselinePlanner:
    """Keeps the chargers' baseline, and asks for the solves that make it, one at a time.

    Each day in view is planned once, for the site's typical cars and for their whole stay, even if that runs past
    midnight. Two minutes before each interval, the baseline is solved again for the cars that have come and those still
    expected, staying close to those plans. The interval under way is never changed. A site that does not expect cars,
    or that has `charge_first`, plans no day ahead. While a building's day is still being learned, the days are planned
    anew each hour.

    Its tables give the power in kW by the start of each interval.
    """

    def __init__(
        self, name: str, site: EvcsSettings, zone: ZoneInfo, prices: Prices, room: Room, *, expects_cars: bool
    ) -> None:
        self._name = name
        self._site = site
        self._zone = zone
        self._prices = prices
        self._room = room
        self._expects_cars = expects_cars
        self._days: list[date] = []
        """The days whose cars are expected."""
        self._new_view = Every(INTERVAL_S)
        self._planned_days: set[date] = set()
        """The days whose plans need not be made again."""
        self._replanning = Every(HOUR_S)
        self._day_ahead_kw: dict[date, dict[int, float]] = {}
        self._total_kw: dict[int, float] = {}
        self._present_kw: dict[int, float] = {}
        """The part of the total that is for the cars that had come when it was planned."""
        self._ahead_kw: dict[tuple[int, bool], Floats] = {}
        """What `ahead` has returned since the last revision."""
        self._revision = Every(INTERVAL_S, lead_s=_REVISE_BEFORE_S)
        self._solving = False
        self.version = 0
        """It counts the revisions."""

    def covers(self, now_s: float) -> bool:
        return interval_start_s(now_s) in self._total_kw

    def at(self, now_s: float) -> float:
        return self._total_kw.get(interval_start_s(now_s), 0.0)

    def ahead(self, now_s: float, *, present_only: bool = False) -> Floats:
        """Return the outlook's intervals, with or without the cars that are only expected."""
        key = (interval_start_s(now_s), present_only)
        if key not in self._ahead_kw:
            table = self._present_kw if present_only else self._total_kw
            self._ahead_kw[key] = _look_up(table, interval_edges_s(now_s)[:-1])
        return self._ahead_kw[key]

    def to_the_end_of_tomorrow(self, now_s: float) -> list[float] | None:
        """Return the rest of today as revised and tomorrow as planned, or None if tomorrow has no plan."""
        tomorrow = local_date(now_s, self._zone) + timedelta(1)
        if tomorrow not in self._day_ahead_kw:
            return None
        midnight_s = round(local_time_s(tomorrow, self._zone))
        until_s = round(local_time_s(tomorrow + timedelta(1), self._zone))
        power_kw = []
        for start_s in range(interval_start_s(now_s), midnight_s, INTERVAL_S):
            power_kw.append(self._total_kw.get(start_s, 0.0))
        for start_s in range(midnight_s, until_s, INTERVAL_S):
            # A day's cars may stay past midnight, so the days' plans add up.
            power_kw.append(sum(plan.get(start_s, 0.0) for plan in self._day_ahead_kw.values()))
        return power_kw

    def slow_work(self, now_s: float, counterfactual: Cars) -> Effects:
        """Yield the next solve, if one is due. It is for the counterfactual cars, so no activation moves it."""
        if self._solving:
            return
        if self._expects_cars and self._new_view.due(now_s):
            self._days = days_in_view(self._site.workplace, now_s, self._zone)
        if self._replanning.due(now_s) and self._room.is_being_learned:
            self._planned_days = set()
        unplanned = [day for day in self._days if day not in self._planned_days]
        if unplanned and not self._site.charge_first:
            yield self._plan_day(unplanned[0], counterfactual.max_kw)
        elif self._revision.due(now_s) or not self.covers(now_s):
            yield self._revise(now_s, counterfactual)

    def _plan_day(self, day: date, max_kw: Floats) -> Solve[Floats]:
        cars = typical_day(self._site.workplace, max_kw, day, self._zone)
        edges_s = interval_edges_s(float(cars.arrival_s[0]), _LONGEST_PLAN_INTERVALS)
        case = self._case(cars, edges_s, max_kw)

        def keep(schedule_kw: Floats, now_s: float) -> None:
            yesterday = local_date(now_s - DAY_S, self._zone)
            self._day_ahead_kw = {d: plan for d, plan in self._day_ahead_kw.items() if d >= yesterday}
            self._day_ahead_kw[day] = _table(edges_s, schedule_kw)
            self._planned_days = (self._planned_days | {day}) & self._day_ahead_kw.keys()

        return self._solve("day-ahead baseline", case, keep)

    def _revise(self, now_s: float, counterfactual: Cars) -> Solve[Floats]:
        edges_s = interval_edges_s(now_s, _LONGEST_PLAN_INTERVALS)
        outlook_end_s = edges_s[OUTLOOK_INTERVALS + 1]
        cars = counterfactual.waiting()
        present = len(cars.needed_kwh)
        if self.covers(now_s):
            # The present interval is fixed: plan from its end, for the cars as they will stand then.
            edges_s = edges_s[1:]
            left_kwh = self.at(now_s) * (edges_s[0] - now_s) / HOUR_S
            delivered_share = left_kwh / max(cars.needed_kwh.sum(), left_kwh, 1e-9)
            cars = replace(cars, needed_kwh=cars.needed_kwh * (1 - delivered_share))
        else:
            edges_s[0] = now_s
        for day in self._days:
            expected = typical_day(self._site.workplace, counterfactual.max_kw, day, self._zone)
            if expected.arrival_s[0] < outlook_end_s:
                cars = cars.joined(still_to_come(expected, counterfactual, now_s))
        # A plan that ended before the last deadline would put those cars' energy off beyond its end.
        end_s = cars.deadline_s.max(initial=outlook_end_s)
        edges_s = edges_s[edges_s < end_s + INTERVAL_S]
        case = self._case(cars, edges_s, counterfactual.max_kw)
        if self._day_ahead_kw:
            plans_kw = [_look_up(plan, edges_s[:-1]) for plan in self._day_ahead_kw.values()]
            case = replace(case, reference_kw=np.sum(plans_kw, axis=0))

        def keep(schedule_kw: Floats, now_s: float) -> None:
            present_cars_kw = schedule_kw[:present]  # The expected cars were joined on after these.
            self._total_kw = _revised(self._total_kw, _table(edges_s, schedule_kw), now_s)
            self._present_kw = _revised(self._present_kw, _table(edges_s, present_cars_kw), now_s)
            self._ahead_kw = {}
            self.version += 1

        return self._solve("baseline revision", case, keep)

    def _case(self, cars: Cars, edges_s: Floats, chargers_kw: Floats) -> ScheduleCase:
        site = self._site
        if site.charge_first:
            prices = _HURRY_PER_MWH_PER_H * site.flexibility_per_mwh * (edges_s[:-1] - edges_s[0]) / HOUR_S
        else:
            prices = self._prices(edges_s[:-1])
        room_kw = np.minimum(self._room.expected_kw(edges_s[:-1]), chargers_kw.sum())
        return ScheduleCase(cars, edges_s, room_kw, prices, site.flexibility_per_mwh)

    def _solve(self, job: str, case: ScheduleCase, keep: Callable[[Floats, float], None]) -> Solve[Floats]:
        """Return the solve of this case. `keep` gets its schedule, or an even one if the solver fails."""

        def then(schedule_kw: Floats | None, now_s: float) -> Effects:
            self._solving = False
            keep(even_schedule(case) if schedule_kw is None else schedule_kw, now_s)
            return ()

        self._solving = True
        return Solve(f"{self._name}: {job}", partial(optimal_schedule, case), then, TIME_LIMIT_S)


def interval_edges_s(now_s: float, intervals: int = OUTLOOK_INTERVALS) -> Floats:
    """Return the edges of this many intervals, from the start of the present one."""
    return interval_start_s(now_s) + INTERVAL_S * np.arange(intervals + 1.0)


def _table(edges_s: Floats, schedule_kw: Floats) -> dict[int, float]:
    """Return the total of a schedule by car and step, keyed by the start of each step's interval."""
    starts_s = map(interval_start_s, edges_s[:-1])
    total_kw = schedule_kw.sum(axis=0).round(2).tolist()
    return dict(zip(starts_s, total_kw, strict=True))


def _look_up(table: dict[int, float], times_s: Floats) -> Floats:
    return np.array([table.get(interval_start_s(time_s), 0.0) for time_s in times_s.tolist()])


def _revised(old: dict[int, float], new: dict[int, float], now_s: float) -> dict[int, float]:
    """Return the new table, but with the old value for the interval under way."""
    present_s = interval_start_s(now_s)
    if present_s not in old:
        return new
    return new | {present_s: old[present_s]}
