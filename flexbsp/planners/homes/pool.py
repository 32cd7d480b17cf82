"""Spreads the planning of many homes over processes, here or on a Dask cluster."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import as_completed
from dataclasses import dataclass
from functools import partial

from bspcore.workers import cluster, worker_pool
from dayahead.homes.plan import HomePlan
from dayahead.homes.planner import plan_home
from dayahead.homes.problem import Home


@dataclass(frozen=True)
class HomesPool:
    exact: bool = False
    time_limit_s: float = 60.0
    workers: int | None = None
    scheduler: str | None = None

    def plan(
        self,
        homes: Sequence[Home],
        on_progress: Callable[[float], None] = lambda share: None,
        stop: threading.Event | None = None,
    ) -> list[HomePlan] | None:
        """Return the plans in the homes' order, or None if told to stop."""
        plan = partial(plan_home, exact=self.exact, time_limit_s=self.time_limit_s)
        workers = min(self.workers or os.cpu_count() or 1, len(homes))
        if workers == 1 and not (self.scheduler or stop):  # A daemon, which passes `stop`, must not be slowed.
            plans = []
            for home in homes:
                plans.append(plan(home))
                on_progress(len(plans) / len(homes))
            return plans
        with cluster(self.scheduler) if self.scheduler else worker_pool(workers) as pool:
            jobs = [pool.submit(plan, home) for home in homes]
            for done, _ in enumerate(as_completed(jobs), 1):
                on_progress(done / len(jobs))
                if stop and stop.is_set():
                    return None
            return [job.result() for job in jobs]
