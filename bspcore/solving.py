"""Two ways to do a part's slow work: in a thread while real time passes, or at once in virtual time."""

import asyncio
import contextlib
import logging
import threading
from collections.abc import Callable
from typing import Any, Protocol

from bspcore.clock import VirtualClock
from bspcore.errors import InputError, NoAnswerError
from bspcore.part import Solve
from bspcore.settings import SettingError

log = logging.getLogger(__name__)

_POLL_S = 0.01


class Solver(Protocol):
    """Runs the `Solve` jobs of a part."""

    def start(self, job: Solve[Any], deliver: Callable[[Any], None]) -> None:
        """Call `deliver` exactly once, on the event loop: with the result, or None."""


class InlineSolver:
    """The `Solver` of a simulation. A job takes no virtual time, so its time limit does not apply."""

    def __init__(self, clock: VirtualClock) -> None:
        self._clock = clock

    def start(self, job: Solve[Any], deliver: Callable[[Any], None]) -> None:
        self._clock.call_later(0, deliver, _attempt(job))


class ThreadSolver:
    """The `Solver` of a daemon, which runs each job in a thread, and only one of each name at a time.

    A job that overruns its time limit delivers None, and its late result is dropped.
    """

    def __init__(self) -> None:
        self._threads: dict[str, threading.Thread] = {}

    def start(self, job: Solve[Any], deliver: Callable[[Any], None]) -> None:
        loop = asyncio.get_running_loop()
        if job.name in self._threads:
            # A thread cannot be killed. Starting more behind one that hangs would only pile them up.
            loop.call_soon(deliver, None)
            return
        outcome = loop.create_future()
        outcome.add_done_callback(lambda done: deliver(done.result()))

        def settle(result: Any) -> None:
            timer.cancel()
            if not outcome.done():
                outcome.set_result(result)

        def finish(result: Any) -> None:
            del self._threads[job.name]
            settle(result)

        def give_up() -> None:
            log.warning("%s took over %g s; using its fallback", job.name, job.time_limit_s)
            settle(None)

        def work() -> None:
            result = _attempt(job)
            with contextlib.suppress(RuntimeError):  # The loop has closed meanwhile.
                loop.call_soon_threadsafe(finish, result)

        timer = loop.call_later(job.time_limit_s, give_up)
        # A daemon thread, unlike an executor's, does not hold up the exit.
        self._threads[job.name] = threading.Thread(target=work, name=job.name, daemon=True)
        self._threads[job.name].start()

    async def drain(self, timeout_s: float) -> None:
        """Wait for running jobs to end. One that came back from C++ while Python exits would abort the process."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while self._threads:  # noqa: ASYNC110
                    await asyncio.sleep(_POLL_S)


def _attempt(job: Solve[Any]) -> Any:
    """Return the job's result, or None if it raises. Only a fault in the code is logged with its traceback."""
    try:
        return job.work()
    except (InputError, SettingError, NoAnswerError) as error:  # Such as tomorrow's prices being late.
        log.error("%s failed: %s", job.name, error)
        return None
    except Exception:
        log.exception("%s failed; using its fallback", job.name)
        return None
