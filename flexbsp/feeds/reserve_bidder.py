"""Plans each day's reserves on the day before, and hands the hourly capacities to the coordinator as FCR-N."""

import logging
import math
from datetime import date, datetime, time, timedelta
from functools import partial
from typing import TYPE_CHECKING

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

if TYPE_CHECKING:
    from flexbsp.planners.storage.file import StorageFile
    from flexbsp.planners.storage.inputs import DayAheadInputs
    from flexbsp.planners.storage.keys import ReserveKeys

log = logging.getLogger(__name__)

_NOTICE_S = 120
"""How long before its hour an activation is sent."""
_RETRY_S = 600
_JOB_TIME_LIMIT_S = 600
_ADMM_TIME_LIMIT_S = _JOB_TIME_LIMIT_S / 2
"""ADMM still has a plan when it reaches its own limit, but a job that overruns gives none."""
_SMALLEST_CAPACITY_KW = 1.0

Capacities = list[tuple[float, float]]
"""For each hour of a day: when it begins, in seconds since the epoch, and its reserve in kW."""


class DailyReserves(Settings):
    """The `reserves` key of a portfolio: a file for `plan reserves`, and when to plan the next day from it."""

    file: RelativePath
    plan_at: LocalTime = time(11)

    def read(self, day: date, context: RunContext) -> "tuple[StorageFile[ReserveKeys], DayAheadInputs]":
        """Return the file and what it gives for this day, or raise an InputError if the day cannot be planned.

        The file is read anew each time, so that its prices can be kept up to date.
        """
        from flexbsp.planners.storage.file import STEP_MIN, StorageFile
        from flexbsp.planners.storage.keys import ReserveKeys

        file = StorageFile(self.file, ReserveKeys)
        return file, file.inputs(Day.of(day, context.zone, STEP_MIN))

    def capacities(self, day: date, context: RunContext) -> Capacities:
        """Plan a day's reserves by ADMM."""
        from dayahead.storage.admm import solve_by_admm

        file, inputs = self.read(day, context)
        scenarios = inputs.planning_scenarios(file.keys.scenarios)
        plan, _ = solve_by_admm(inputs.houses, scenarios, file.keys.activation, _ADMM_TIME_LIMIT_S)
        return list(zip(inputs.day.times_s.tolist(), plan.bids.reserve_kw.round(1).tolist(), strict=True))


class ReserveBidder(Part):
    """Keeps today's reserves planned, and from `plan_at` tomorrow's too, one day at a time.

    Each plan goes into the journal, and each of its hours to the scripted operator, which sends it to the coordinator
    as an `fcr-n` activation. A plan that fails is reported as a problem, and tried again later.
    """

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
        self._planned_days: set[date] = set()
        self._is_solving = False
        self._has_failed = False
        self._last_try_s = -math.inf

    def tick(self, now_s: float) -> Effects:
        if self._is_solving or now_s < self._context.start_s:
            return
        local_now = datetime.fromtimestamp(now_s, self._context.zone)
        needed_days = {local_now.date()}
        if local_now.time() >= self._settings.plan_at:
            needed_days.add(local_now.date() + timedelta(days=1))
        self._planned_days &= needed_days
        if self._has_failed and is_recent(self._last_try_s, now_s, _RETRY_S):
            return
        for day in needed_days - self._planned_days:
            self._restore_from_journal(day, now_s)
        if unplanned_days := needed_days - self._planned_days:
            self._is_solving = True
            self._last_try_s = now_s
            yield Solve("reserves", partial(self._plan, min(unplanned_days)), self._take_plan, _JOB_TIME_LIMIT_S)

    def problems(self, now_s: float) -> list[str]:
        return ["the reserves could not be planned; see the log"] if self._has_failed else []

    def plans_due_s(self, now_s: float) -> dict[str, float]:
        return {self.name: plan_due_s(self._planned_days, self._settings.plan_at, self._context.zone, now_s)}

    def _plan(self, day: date) -> Capacities | None:
        try:
            return self._settings.capacities(day, self._context)
        except InputError as error:
            log.error("no reserves for %s: %s Trying again in %d min", day, error, _RETRY_S // 60)
            return None

    def _take_plan(self, capacities: Capacities | None, now_s: float) -> Effects:
        """Record what is left of a newly planned day, and schedule it. None means that the planning failed."""
        self._is_solving = False
        self._has_failed = capacities is None
        if not capacities:
            return ()
        steps = []
        for hour_s, capacity_kw in capacities:
            end_s = hour_s + HOUR_S
            if now_s < end_s - 1:  # At least a whole second of the hour is left.
                start_s = max(hour_s, math.ceil(now_s))
                steps.append(
                    PlanStep(self.name, start_s, end_s, power_kw=0.0, increase_kw=capacity_kw, decrease_kw=capacity_kw)
                )
        self._journal.note_plans(steps)
        self._journal.flush()
        first_hour_s, _ = capacities[0]
        self._schedule(local_date(first_hour_s, self._context.zone), steps, now_s)
        return ()

    def _restore_from_journal(self, day: date, now_s: float) -> None:
        """Schedule the day's plan from before a restart, if there is one. It may have been sold, so it stands."""
        start_s = local_time_s(day, self._context.zone)
        end_s = local_time_s(day + timedelta(days=1), self._context.zone)
        steps = [step for step in self._journal.plans(start_s, end_s) if step.name == self.name]
        if steps:
            self._schedule(day, steps, now_s)

    def _schedule(self, day: date, steps: list[PlanStep], now_s: float) -> None:
        """Mark a day as planned, and give the operator an activation for each hour that is still worth sending."""
        self._planned_days.add(day)
        run_end_s = self._context.end_s or math.inf
        for step in steps:
            capacity_kw = step.increase_kw
            if capacity_kw >= _SMALLEST_CAPACITY_KW and now_s < step.end_s and step.start_s < run_end_s:
                # The id names the whole hour, even if the step starts within it.
                activation_id = f"reserves-{to_iso(step.end_s - HOUR_S)}"
                start, end = to_iso(step.start_s), to_iso(step.end_s)
                activation = Activation(activation_id, "fcr-n", start, end, capacity_kw=capacity_kw)
                send_s = step.start_s - _NOTICE_S
                self._operator.add(ScriptedActivation(activation, send_s, step.start_s, step.end_s, self._frequency))
