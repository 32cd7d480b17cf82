"""Executors for independent runs: a pool of local processes, or a Dask cluster."""

import multiprocessing
import os
import signal
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from bspcore.errors import InputError, NoAnswerError

_CLUSTER_TIMEOUT_S = 20


@contextmanager
def worker_pool(workers: int | None) -> Iterator[Executor]:
    """Yield a pool of processes, by default one for each core. They ignore Ctrl-C, which is the parent's to handle."""
    # Each worker has a core to itself, so threads within it would only compete.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    pool = ProcessPoolExecutor(
        workers,
        multiprocessing.get_context("spawn"),
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    )
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def cluster(scheduler: str) -> Iterator[Executor]:
    """Yield an executor on a Dask cluster whose workers have flexbsp installed. Dask reruns a lost worker's work."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install flexbsp with its `dask` extra.") from None
    try:
        client = Client(scheduler, timeout=_CLUSTER_TIMEOUT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {scheduler}: {error}. Write it as tcp://HOST:PORT.") from None
    except OSError:
        raise NoAnswerError(
            f"no Dask scheduler at {scheduler}. Start `dask scheduler`, or check the address."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CLUSTER_TIMEOUT_S)
        except TimeoutError:
            raise NoAnswerError(
                f"the scheduler at {scheduler} has no workers. Start `dask worker {scheduler}`."
            ) from None
        yield client.get_executor(pure=False)
