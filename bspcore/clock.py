"""The only module that reads a clock. Everything else is handed the time."""

import asyncio
import selectors
import time
from collections.abc import AsyncIterator, Coroutine
from typing import Any, Protocol, TypeVar

T = TypeVar("T")


class Clock(Protocol):
    def now_s(self) -> float:
        """Return seconds since the epoch."""

    async def sleep(self, duration_s: float) -> None:
        """Wait this long, whatever happens to `now_s` meanwhile."""


class WallClock:
    def now_s(self) -> float:
        return time.time()

    async def sleep(self, duration_s: float) -> None:
        await asyncio.sleep(duration_s)


class FastClock:
    """Runs `speed` times as fast as the wall, but waits for a process that stalls.

    Otherwise a hiccup of the machine would be magnified into seconds of silence.
    """

    _LONGEST_STRIDE_S = 0.5

    def __init__(self, start_s: float, speed: float) -> None:
        self._now_s = start_s
        self._speed = speed
        self._read_at_s = time.monotonic()

    def now_s(self) -> float:
        read_at_s = time.monotonic()
        self._now_s += min((read_at_s - self._read_at_s) * self._speed, self._LONGEST_STRIDE_S)
        self._read_at_s = read_at_s
        return self._now_s

    async def sleep(self, duration_s: float) -> None:
        until_s = self.now_s() + duration_s
        while (left_s := until_s - self.now_s()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(min(left_s, self._LONGEST_STRIDE_S / 2) / self._speed)


class VirtualClock:
    """Time that jumps to the next timer whenever nothing is left to do. It passes only inside `run`."""

    def __init__(self, start_s: float) -> None:
        self._start_s = start_s
        self._selector = _JumpingSelector()

    def now_s(self) -> float:
        return round(self._start_s + self._selector.elapsed_s, 4)

    async def sleep(self, duration_s: float) -> None:
        await asyncio.sleep(duration_s)

    def run(self, main: Coroutine[Any, Any, T]) -> T:
        with asyncio.Runner(loop_factory=lambda: _VirtualLoop(self._selector)) as runner:
            return runner.run(main)


class _JumpingSelector(selectors.SelectSelector):
    elapsed_s = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            raise RuntimeError("every task waits and no timer is set, so virtual time cannot go on")
        if timeout > 0:
            self.elapsed_s += timeout + 1e-7  # Just past the timer, which rounding could otherwise miss.
        return []


class _VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self, selector: _JumpingSelector) -> None:
        super().__init__(selector)
        self._jumping = selector

    def time(self) -> float:
        return self._jumping.elapsed_s


async def each_second(clock: Clock, phase_s: float = 0.0) -> AsyncIterator[float]:
    """Yield the time `phase_s` after each whole second. Missed seconds are skipped, never made up."""
    while True:
        wait_s = 1 - (clock.now_s() - phase_s) % 1
        # A timer that fires a hair early must not tick twice.
        await clock.sleep(wait_s + 1 if wait_s < 0.02 else wait_s)
        yield clock.now_s()


def stopwatch_s() -> float:
    """Return real elapsed time, for measuring the runtime itself and never for control."""
    return time.perf_counter()
