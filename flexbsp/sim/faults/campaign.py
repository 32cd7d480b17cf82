"""Many seeds, over every core."""

from collections.abc import Callable, Sequence
from functools import partial

from bspcore.workers import worker_pool
from flexbsp.portfolio import Portfolio
from flexbsp.sim.faults.trial import Outcome, run_trial


def run_trials(
    portfolio: Portfolio, seeds: Sequence[int], workers: int | None, on_progress: Callable[[float], None]
) -> list[Outcome]:
    outcomes = []
    with worker_pool(workers) as pool:
        for outcome in pool.map(partial(run_trial, portfolio), seeds):
            outcomes.append(outcome)
            on_progress(len(outcomes) / len(seeds))
    return outcomes
