"""The only module that reads a clock. Everything else is handed the time."""

import asyncio
import heapq
import itertools
import math
import time
from collections.abc import AsyncIterator, Callable
from typing import Any, Protocol


class Clock(Protocol):
    def now_s(self) -> float:
        """Return seconds since the epoch."""


class WallClock:
    def now_s(self) -> float:
        return time.time()

    async def sleep(self, duration_s: float) -> None:
        await asyncio.sleep(duration_s)


class FastClock(WallClock):
    """Runs `speed` times as fast as the wall, but waits for a process that stalls and for messages under way.

    Otherwise a hiccup of the machine would be magnified into seconds of silence.
    """

    _LONGEST_STRIDE_S = 0.3
    _LONGEST_WAIT_S = 2.0

    def __init__(self, start_s: float, speed: float) -> None:
        self.is_busy: Callable[[], bool] = lambda: False
        self._now_s = self._limit_s = start_s
        self._speed = speed
        self._read_at_s = self._idle_at_s = time.monotonic()

    def set_speed(self, speed: float) -> None:
        self.now_s()
        self._speed = speed

    def now_s(self) -> float:
        read_at_s = time.monotonic()
        if not self.is_busy() or read_at_s - self._idle_at_s > self._LONGEST_WAIT_S:
            self._limit_s, self._idle_at_s = self._now_s + self._LONGEST_STRIDE_S, read_at_s
        self._now_s = min(self._now_s + (read_at_s - self._read_at_s) * self._speed, self._limit_s)
        self._read_at_s = read_at_s
        return self._now_s

    async def sleep(self, duration_s: float) -> None:
        until_s = self.now_s() + duration_s
        while (left_s := until_s - self.now_s()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(min(left_s, self._LONGEST_STRIDE_S / 2) / self._speed)


class VirtualClock:
    """Time that jumps from one event to the next. Events at the same time keep their order."""

    def __init__(self, start_s: float) -> None:
        self.skew_s = 0.0
        """Added to what the clock shows, but not to its timers: a jump of the wall clock."""
        self._time_s = start_s
        self._events: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = itertools.count()

    def now_s(self) -> float:
        return self._time_s + self.skew_s

    def call_later(self, delay_s: float, action: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._events, (self._time_s + delay_s, next(self._order), action, arguments))

    def repeat(self, ticks_per_s: int, phase_s: float, action: Callable[[float], None]) -> None:
        def schedule(number: int) -> None:
            # Counted rather than added up, so that whole seconds stay exact.
            heapq.heappush(self._events, (number / ticks_per_s + phase_s, next(self._order), tick, (number,)))

        def tick(number: int) -> None:
            schedule(number + 1)
            action(self.now_s())

        schedule(math.ceil((self._time_s - phase_s) * ticks_per_s))

    def advance(self, duration_s: float) -> None:
        """Run every event before the end of this span."""
        until_s = self._time_s + duration_s
        while self._events and self._events[0][0] < until_s:
            self._time_s, _, action, arguments = heapq.heappop(self._events)
            action(*arguments)
        self._time_s = until_s


async def ticks(clock: WallClock, ticks_per_s: int = 1, phase_s: float = 0.0) -> AsyncIterator[float]:
    """Yield the time at each tick, counted from `phase_s` after a whole second. Missed ticks are skipped."""
    period_s = 1 / ticks_per_s
    while True:
        wait_s = period_s - (clock.now_s() - phase_s) % period_s
        # A timer that fires a hair early must not tick twice.
        await clock.sleep(wait_s + period_s if wait_s < 0.02 * period_s else wait_s)
        yield clock.now_s()


def stopwatch_s() -> float:
    """Return real elapsed time, for measuring the runtime itself and never for control."""
    return time.perf_counter()
