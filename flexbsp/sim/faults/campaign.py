"""Runs a trial for each of many seeds, in parallel."""

from collections.abc import Callable, Sequence
from functools import partial

from bspcore.workers import worker_pool
from flexbsp.portfolio import Portfolio
from flexbsp.sim.faults.trial import TrialResult, run_trial


def run_trials(
    portfolio: Portfolio, seeds: Sequence[int], workers: int | None, on_progress: Callable[[float], None]
) -> list[TrialResult]:
    results = []
    with worker_pool(workers) as pool:
        for result in pool.map(partial(run_trial, portfolio), seeds):
            results.append(result)
            on_progress(len(results) / len(seeds))
    return results
