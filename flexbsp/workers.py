"""A pool of processes for independent runs."""

import multiprocessing
import os
import signal
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager


@contextmanager
def worker_pool(workers: int | None) -> Iterator[Executor]:
    """By default, one for each core. Ctrl-C is the parent's to handle."""
    # Each worker has a core to itself, so threads within it would only compete.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    ignore_interrupts = (signal.SIGINT, signal.SIG_IGN)
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), signal.signal, ignore_interrupts)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
