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
    """Plans many homes, each on its own. Its processes, or its link to a cluster, last for one call."""

    exact: bool = False
    time_limit_s: float = 60.0
    workers: int | None = None
    """How many processes to use. None is one for each core."""
    scheduler: str | None = None
    """The address of a Dask cluster to use instead."""

    def plan(
        self,
        homes: Sequence[Home],
        on_progress: Callable[[float], None] = lambda share: None,
        stop: threading.Event | None = None,
    ) -> list[HomePlan] | None:
        """Return the plans in the homes' order, or None if `stop` is set. Progress is a share from 0 to 1."""
        plan = partial(plan_home, exact=self.exact, time_limit_s=self.time_limit_s)
        workers = min(self.workers or os.cpu_count() or 1, len(homes))
        # A daemon, which passes `stop`, never plans in its own process, as that would slow its control loop.
        if workers == 1 and not self.scheduler and stop is None:
            plans = []
            for home in homes:
                plans.append(plan(home))
                on_progress(len(plans) / len(homes))
            return plans
        executor = cluster(self.scheduler) if self.scheduler else worker_pool(workers)
        with executor as pool:
            jobs = [pool.submit(plan, home) for home in homes]
            for done, _ in enumerate(as_completed(jobs), 1):
                on_progress(done / len(jobs))
                if stop and stop.is_set():
                    return None
            return [job.result() for job in jobs]
