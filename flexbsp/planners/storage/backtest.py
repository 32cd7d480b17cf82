"""Plans many past days, each from what was known on its eve, and settles them at the prices that came."""

import os
from collections.abc import Callable
from datetime import date, timedelta
from typing import Any

from bspcore.workers import worker_pool
from dayahead.storage.scenarios import Scenarios
from flexbsp.planners.storage.file import Eve, StorageFile
from flexbsp.planners.storage.result import DayResult, Effort

DayPlanner = Callable[[StorageFile[Any], Eve, Scenarios | None, Effort], DayResult]


def backtest(
    planner: DayPlanner, given: StorageFile[Any], first: date, last: date, effort: Effort, workers: int | None
) -> dict[date, DayResult]:
    """Every day's input is checked before any is planned."""
    eves = [given.eve(given.day(first + timedelta(day))) for day in range((last - first).days + 1)]
    actuals = [given.actual(eve, required=True) for eve in eves]
    results = {}
    with worker_pool(min(workers or os.cpu_count() or 1, len(eves))) as pool:
        jobs = [
            pool.submit(_plan, planner, given.without_prices(), eve, actual, effort.time_limit_s)
            for eve, actual in zip(eves, actuals, strict=True)
        ]
        for eve, job in zip(eves, jobs, strict=True):
            results[eve.day.start.date()] = job.result()
            effort.advance(len(results) / len(eves))
    return results


def _plan(
    planner: DayPlanner, given: StorageFile[Any], eve: Eve, actual: Scenarios | None, limit_s: float
) -> DayResult:
    return planner(given, eve, actual, Effort(limit_s, is_backtest=True))
