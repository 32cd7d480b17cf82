"""The thin shell that connects a part to a bus and a clock. It holds no policy."""

import asyncio
import logging
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from bspcore.bus import Bus
from bspcore.clock import Clock, WallClock, stopwatch_s, ticks
from bspcore.errors import MalformedMessageError
from bspcore.limits import MESSAGES_PER_S, Allowance
from bspcore.part import Effects, Part, Publish, Route, Solve
from bspcore.solving import Solver

log = logging.getLogger(__name__)

_STALL_S, _LATE_FOR_S = 2.5, 5.0


@dataclass
class Counts:
    ticks: int = 0
    tick_s: float = 0.0
    missed_ticks: int = 0
    received: int = 0
    malformed: Counter[str] = field(default_factory=Counter)
    """By topic, as is the next."""
    too_many: Counter[str] = field(default_factory=Counter)
    solves: Counter[str] = field(default_factory=Counter)
    """By job, as are the next two."""
    solve_s: dict[str, float] = field(default_factory=dict)
    fallbacks: Counter[str] = field(default_factory=Counter)


class Shell:
    def __init__(self, part: Part, bus: Bus, clock: Clock, solver: Solver) -> None:
        self.part = part
        self.counts = Counts()
        self._bus = bus
        self._clock = clock
        self._solver = solver
        self._failure: Exception | None = None
        self._stopped = False
        self._missed_at_s = -math.inf
        self._last_tick: tuple[float, float] | None = None
        for route in part.routes:
            self.counts.malformed[route.topic.name] = 0
            allowance = Allowance(MESSAGES_PER_S, 2 * MESSAGES_PER_S)
            bus.subscribe(route.topic, partial(self._outside_tick, self._receive, route, allowance))

    def tick(self, now_s: float) -> None:
        if self._failure:
            raise self._failure
        began_s = stopwatch_s()
        if self._last_tick:
            # A jump of the clock misses no tick, and neither does a slow simulation. A stall shows on both.
            gap_s = min(now_s - self._last_tick[0], began_s - self._last_tick[1])
            self.counts.missed_ticks += max(round(gap_s * self.part.ticks_per_s) - 1, 0)
            if gap_s > _STALL_S:
                self._missed_at_s = began_s
        self._last_tick = (now_s, began_s)
        self.apply(self.part.tick(now_s))
        self.counts.ticks += 1
        self.counts.tick_s += stopwatch_s() - began_s

    def problems(self, now_s: float) -> list[str]:
        is_late = stopwatch_s() - self._missed_at_s < _LATE_FOR_S
        return self.part.problems(now_s) + ["ticks are being missed: the machine is too busy"] * is_late

    def stop(self) -> None:
        self._stopped = True
        self.apply(self.part.stop(self._clock.now_s()))

    def _outside_tick(self, action: Callable[..., None], *arguments: Any) -> None:
        if self._stopped:
            return
        try:
            action(*arguments)
        except Exception as error:  # noqa: BLE001
            # The event loop would log a fault in a callback and carry on; the next tick raises it instead.
            self._failure = self._failure or error

    def _receive(self, route: Route[Any], allowance: Allowance, payload: bytes) -> None:
        self.counts.received += 1
        now_s = self._clock.now_s()
        try:
            message = route.topic.decode(payload)
            # Whoever sends a reliable message is owed an answer, so its part does the refusing.
            if route.topic.reliable or allowance.take(now_s):
                self.apply(route.handle(message, now_s))
            else:
                _count_drop(self.counts.too_many, route.topic.name, f"over the limit of {MESSAGES_PER_S} a second")
        except MalformedMessageError as error:
            _count_drop(self.counts.malformed, route.topic.name, str(error))

    def apply(self, effects: Effects) -> None:
        for effect in effects:
            if isinstance(effect, Publish):
                self._bus.publish(effect.topic, effect.topic.encode(effect.message))
            else:
                self._solver.start(effect, partial(self._outside_tick, self._solved, effect, stopwatch_s()))

    def _solved(self, job: Solve[Any], began_s: float, result: Any) -> None:
        self.counts.solves[job.name] += 1
        self.counts.solve_s[job.name] = self.counts.solve_s.get(job.name, 0.0) + stopwatch_s() - began_s
        self.counts.fallbacks[job.name] += result is None
        self.apply(job.then(result, self._clock.now_s()))


def _count_drop(counts: Counter[str], topic: str, why: str) -> None:
    counts[topic] += 1
    if counts[topic].bit_count() == 1:  # Ever more rarely, so that a flood cannot fill the log.
        log.warning("dropped a message on %s (%d so far): %.200r", topic, counts[topic], why)


async def run_shells(shells: Sequence[Shell], clock: WallClock) -> None:
    """Tick each until cancelled, or until one of them fails."""

    async def tick_together(rhythm: tuple[int, float], group: list[Shell]) -> None:
        async for now_s in ticks(clock, *rhythm):
            for shell in group:
                shell.tick(now_s)

    groups: dict[tuple[int, float], list[Shell]] = {}
    for shell in shells:
        groups.setdefault((shell.part.ticks_per_s, shell.part.tick_phase_s), []).append(shell)
    async with asyncio.TaskGroup() as tasks:
        for rhythm, group in groups.items():
            tasks.create_task(tick_together(rhythm, group))
