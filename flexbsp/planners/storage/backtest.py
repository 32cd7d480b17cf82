"""Plans many past days, each from what was known the day before, and settles them at the actual prices."""

import os
from collections.abc import Callable
from datetime import date, timedelta
from typing import Any

from bspcore.workers import worker_pool
from dayahead.storage.scenarios import Scenarios
from flexbsp.planners.storage.file import StorageFile
from flexbsp.planners.storage.inputs import DayAheadInputs, SolveOptions
from flexbsp.planners.storage.result import DayResult

DayPlanner = Callable[[StorageFile[Any], DayAheadInputs, Scenarios | None, SolveOptions], DayResult]
"""Plans one day from its inputs. If it is given the actual prices too, it uses them only to settle the plans."""


def backtest(
    plan_day: DayPlanner, file: StorageFile[Any], first: date, last: date, options: SolveOptions, workers: int | None
) -> dict[date, DayResult]:
    """Return the result of each day from `first` to `last`. Every day's input is checked before any is planned."""
    dates = [first + timedelta(days) for days in range((last - first).days + 1)]
    inputs_by_day = [file.inputs(file.day(on)) for on in dates]
    actual_by_day = [file.actual(inputs, required=True) for inputs in inputs_by_day]
    if not workers:
        workers = os.cpu_count() or 1
    results = {}
    with worker_pool(min(workers, len(dates))) as pool:
        jobs = [
            pool.submit(_plan_in_worker, plan_day, file.without_prices(), inputs, actual, options.time_limit_s)
            for inputs, actual in zip(inputs_by_day, actual_by_day, strict=True)
        ]
        for on, job in zip(dates, jobs, strict=True):
            results[on] = job.result()
            options.progress(len(results) / len(dates))
    return results


def _plan_in_worker(
    plan_day: DayPlanner, file: StorageFile[Any], inputs: DayAheadInputs, actual: Scenarios | None, time_limit_s: float
) -> DayResult:
    """Plan a day with options that are made here, since their callback cannot be sent to another process."""
    return plan_day(file, inputs, actual, SolveOptions(time_limit_s, is_backtest=True))
