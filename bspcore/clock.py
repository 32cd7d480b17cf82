"""Real, accelerated and virtual time. This is the only module that reads a clock; the rest are handed the time."""

import asyncio
import heapq
import itertools
import math
import time
from collections.abc import AsyncIterator, Callable
from typing import Any, Protocol

_EARLY_SHARE = 0.02
"""A tick that is due within this share of a period is the one that has just fired, a hair early."""


class Clock(Protocol):
    def now_s(self) -> float:
        """Return seconds since the epoch."""


class WallClock:
    """The machine's real time."""

    def now_s(self) -> float:
        return time.time()

    async def sleep(self, duration_s: float) -> None:
        await asyncio.sleep(duration_s)


class FastClock(WallClock):
    """A clock that runs `speed` times as fast as real time, but waits for a stalled process and for messages.

    Without that waiting, a hiccup of the machine would be magnified into seconds of silence.
    """

    _LONGEST_STRIDE_S = 0.3
    """The most that it advances from one reading to the next, and in all while `is_busy`."""
    _LONGEST_WAIT_S = 2.0
    """After this much real time, it takes another stride even if still busy."""

    def __init__(self, start_s: float, speed: float) -> None:
        self.is_busy: Callable[[], bool] = lambda: False
        """Tells whether messages are under way."""
        self._now_s = self._limit_s = start_s
        self._speed = speed
        self._read_at_s = self._idle_at_s = time.monotonic()

    def set_speed(self, speed: float) -> None:
        self.now_s()  # The time until now counts at the old speed.
        self._speed = speed

    def now_s(self) -> float:
        read_at_s = time.monotonic()
        if not self.is_busy() or read_at_s - self._idle_at_s > self._LONGEST_WAIT_S:
            self._limit_s = self._now_s + self._LONGEST_STRIDE_S
            self._idle_at_s = read_at_s
        self._now_s = min(self._now_s + (read_at_s - self._read_at_s) * self._speed, self._limit_s)
        self._read_at_s = read_at_s
        return self._now_s

    async def sleep(self, duration_s: float) -> None:
        until_s = self.now_s() + duration_s
        while (left_s := until_s - self.now_s()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(min(left_s, self._LONGEST_STRIDE_S / 2) / self._speed)


class VirtualClock:
    """The clock of a simulation, which jumps from one event to the next. Events at the same time keep their order."""

    def __init__(self, start_s: float) -> None:
        self.skew_s = 0.0
        """Added to what the clock shows, but not to its timers: a jump of the wall clock."""
        self._time_s = start_s
        self._events: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        """A heap of (time, order of scheduling, action, its arguments)."""
        self._order = itertools.count()

    def now_s(self) -> float:
        return self._time_s + self.skew_s

    def call_later(self, delay_s: float, action: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._events, (self._time_s + delay_s, next(self._order), action, arguments))

    def repeat(self, ticks_per_s: int, phase_s: float, action: Callable[[float], None]) -> None:
        """Call `action` with the time at every tick from now on, counted from `phase_s` after a whole second."""

        # Counted rather than added up, so that whole seconds stay exact.
        numbers = itertools.count(math.ceil((self._time_s - phase_s) * ticks_per_s))

        def tick() -> None:
            heapq.heappush(self._events, (next(numbers) / ticks_per_s + phase_s, next(self._order), tick, ()))
            action(self._time_s + self.skew_s)

        heapq.heappush(self._events, (next(numbers) / ticks_per_s + phase_s, next(self._order), tick, ()))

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
        if wait_s < _EARLY_SHARE * period_s:
            wait_s += period_s
        await clock.sleep(wait_s)
        yield clock.now_s()


stopwatch_s = time.perf_counter
"""Returns real elapsed time, for measuring the runtime itself and never for control."""
