"""Plans each day's reserves on its eve, and hands the hourly capacities to the coordinator as FCR-N."""

import logging
import math
from datetime import date, datetime, time, timedelta
from functools import partial

from bspcore.errors import InputError
from bspcore.messages import Activation
from bspcore.part import Effects, Part, Solve
from bspcore.series import Series
from bspcore.settings import Settings
from bspcore.times import HOUR_S, is_recent, local_date, local_time_s, plan_due_s, to_iso
from coordinator.journal.journal import Journal
from coordinator.journal.records import PlanStep
from flexbsp.feeds.script import ScriptedActivation, ScriptedOperator
from flexbsp.inputs.context import RunContext
from flexbsp.inputs.sources import LocalTime, RelativePath
from flexbsp.planners.day import Day

log = logging.getLogger(__name__)

_NOTICE_S = 120
_RETRY_S = 600
_SOLVE_S = 600
_SMALLEST_KW = 1.0

Capacities = list[tuple[float, float]]
"""When each hour begins, and its reserve."""


class DailyReserves(Settings):
    file: RelativePath
    plan_at: LocalTime = time(11)

    def capacities(self, day: date, context: RunContext, *, only_check: bool = False) -> Capacities:
        """The file is read anew each time, so that its prices can be kept up to date."""
        from flexbsp.planners.storage.file import StorageFile
        from flexbsp.planners.storage.keys import ReserveKeys

        given = StorageFile(self.file, ReserveKeys)
        eve = given.eve(Day.of(day, context.zone, 60))
        if only_check:
            return []
        from dayahead.storage.admm import solve_by_admm

        plan, _ = solve_by_admm(eve.houses, eve.planning(given.keys.scenarios), given.keys.activation, _SOLVE_S / 2)
        return list(zip(eve.day.times_s.tolist(), plan.bids.reserve_kw.round(1).tolist(), strict=True))


class ReserveBidder(Part):
    name = "reserves"

    def __init__(
        self,
        settings: DailyReserves,
        context: RunContext,
        operator: ScriptedOperator,
        frequency: Series | None,
        journal: Journal,
    ) -> None:
        self._journal = journal
        self._settings = settings
        self._context = context
        self._operator = operator
        self._frequency = frequency
        self._planned: set[date] = set()
        self._has_failed = self._is_solving = False
        self._tried_s = -math.inf

    def tick(self, now_s: float) -> Effects:
        if self._is_solving or now_s < self._context.start_s:
            return
        clock = datetime.fromtimestamp(now_s, self._context.zone)
        wanted = {clock.date(), clock.date() + timedelta(clock.time() >= self._settings.plan_at)}
        self._planned &= wanted
        if self._has_failed and is_recent(self._tried_s, now_s, _RETRY_S):
            return
        for day in wanted - self._planned:
            self._recall(day, now_s)
        if due := wanted - self._planned:
            self._is_solving, self._tried_s = True, now_s
            yield Solve("reserves", partial(self._plan, min(due)), self._hand_over, _SOLVE_S)

    def problems(self, now_s: float) -> list[str]:
        return ["the reserves could not be planned; see the log"] if self._has_failed else []

    def plans_due_s(self, now_s: float) -> dict[str, float]:
        return {self.name: plan_due_s(self._planned, self._settings.plan_at, self._context.zone, now_s)}

    def _plan(self, day: date) -> Capacities | None:
        try:
            return self._settings.capacities(day, self._context)
        except InputError as error:
            log.error("no reserves for %s: %s Trying again in %d min", day, error, _RETRY_S // 60)
            return None

    def _hand_over(self, capacities: Capacities | None, now_s: float) -> Effects:
        self._is_solving, self._has_failed = False, capacities is None
        if capacities:
            steps = [
                PlanStep(self.name, max(hour_s, math.ceil(now_s)), hour_s + HOUR_S, 0.0, capacity_kw, capacity_kw)
                for hour_s, capacity_kw in capacities
                if now_s < hour_s + HOUR_S - 1
            ]
            self._journal.note_plans(steps)
            self._journal.flush()
            self._adopt(local_date(capacities[0][0], self._context.zone), steps, now_s)
        return ()

    def _recall(self, day: date, now_s: float) -> None:
        """What was planned before a restart may have been sold, so it stands."""
        span_s = (local_time_s(each, self._context.zone) for each in (day, day + timedelta(1)))
        if steps := [step for step in self._journal.plans(*span_s) if step.name == self.name]:
            self._adopt(day, steps, now_s)

    def _adopt(self, day: date, steps: list[PlanStep], now_s: float) -> None:
        self._planned.add(day)
        for _, start_s, end_s, _, capacity_kw, _ in steps:
            if capacity_kw >= _SMALLEST_KW and now_s < end_s and start_s < (self._context.end_s or math.inf):
                times = (to_iso(start_s), to_iso(end_s))
                activation = Activation(f"reserves-{to_iso(end_s - HOUR_S)}", "fcr-n", *times, capacity_kw=capacity_kw)
                self._operator.add(ScriptedActivation(activation, start_s - _NOTICE_S, start_s, end_s, self._frequency))
