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
from bspcore.limits import MESSAGES_PER_S, TokenBucket
from bspcore.part import Effects, Part, Publish, Route, Solve
from bspcore.solving import Solver

log = logging.getLogger(__name__)

_STALL_S = 2.5
"""A longer gap between two ticks is a stall."""
_LATE_FOR_S = 5.0
"""A stall is reported as a problem for this long."""


@dataclass
class Counts:
    """What a shell has done since it started, for the metrics and the reports."""

    ticks: int = 0
    tick_s: float = 0.0
    """The real time that all ticks took."""
    missed_ticks: int = 0
    received: int = 0
    malformed: Counter[str] = field(default_factory=Counter)
    """Messages that could not be used, by topic."""
    too_many: Counter[str] = field(default_factory=Counter)
    """Messages over the limit of their rate, by topic."""
    solves: Counter[str] = field(default_factory=Counter)
    """By job, as are the next two."""
    solve_s: dict[str, float] = field(default_factory=dict)
    fallbacks: Counter[str] = field(default_factory=Counter)
    """Solves that gave no result."""


class Shell:
    """Runs one `Part`: decodes its messages, ticks it, and carries out its effects on a bus and a solver."""

    def __init__(self, part: Part, bus: Bus, clock: Clock, solver: Solver) -> None:
        self.part = part
        self.counts = Counts()
        self._bus = bus
        self._clock = clock
        self._solver = solver
        self._failure: Exception | None = None
        self._stopped = False
        self._stalled_at_s = -math.inf
        self._last_tick_s = self._last_began_s = math.inf
        """When the last tick began, by the clock and by the stopwatch."""
        self._period_s = 1 / part.ticks_per_s
        for route in part.routes:
            self.counts.malformed[route.topic.name] = 0
            allowance = TokenBucket(per_s=MESSAGES_PER_S, at_once=2 * MESSAGES_PER_S)
            bus.subscribe(route.topic, partial(self._run_callback, self._receive, route, allowance))

    def tick(self, now_s: float) -> None:
        """Tick the part, after raising any fault that a callback has had since the last tick."""
        if self._failure:
            raise self._failure
        began_s = stopwatch_s()
        if began_s - self._last_began_s > self._period_s:
            # A jump of the clock misses no tick, and neither does a slow simulation. A stall shows on both.
            gap_s = min(now_s - self._last_tick_s, began_s - self._last_began_s)
            self.counts.missed_ticks += max(round(gap_s / self._period_s) - 1, 0)
            if gap_s > _STALL_S:
                self._stalled_at_s = began_s
        self._last_tick_s, self._last_began_s = now_s, began_s
        if effects := self.part.tick(now_s):
            self.apply(effects)
        self.counts.ticks += 1
        self.counts.tick_s += stopwatch_s() - began_s

    def problems(self, now_s: float) -> list[str]:
        is_late = stopwatch_s() - self._stalled_at_s < _LATE_FOR_S
        problems = list(self.part.problems(now_s))
        if is_late:
            problems.append("ticks are being missed: the machine is too busy")
        return problems

    def stop(self) -> None:
        """Carry out the part's last effects, and ignore all messages and solver results from now on."""
        self._stopped = True
        self.apply(self.part.stop(self._clock.now_s()))

    def _run_callback(self, action: Callable[..., None], *arguments: Any) -> None:
        """Run an action that the bus or the solver has called back, and keep any fault for the next tick."""
        if self._stopped:
            return
        try:
            action(*arguments)
        except Exception as error:  # noqa: BLE001
            # The event loop would log a fault in a callback and carry on; the next tick raises it instead.
            self._failure = self._failure or error

    def _receive(self, route: Route[Any], allowance: TokenBucket, payload: bytes) -> None:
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
        """Publish the messages and start the solver jobs among these effects."""
        for effect in effects:
            if isinstance(effect, Publish):
                self._bus.publish(effect.topic, effect.topic.encode(effect.message))
            else:
                self._solver.start(effect, partial(self._run_callback, self._solved, effect, stopwatch_s()))

    def _solved(self, job: Solve[Any], began_s: float, result: Any) -> None:
        self.counts.solves[job.name] += 1
        self.counts.solve_s[job.name] = self.counts.solve_s.get(job.name, 0.0) + stopwatch_s() - began_s
        if result is None:
            self.counts.fallbacks[job.name] += 1
        self.apply(job.then(result, self._clock.now_s()))


def _count_drop(counts: Counter[str], topic: str, why: str) -> None:
    counts[topic] += 1
    if counts[topic].bit_count() == 1:  # Only at powers of two, so that a flood cannot fill the log.
        log.warning("dropped a message on %s (%d so far): %.200r", topic, counts[topic], why)


async def run_shells(shells: Sequence[Shell], clock: WallClock) -> None:
    """Tick the shells until cancelled, or until one of them fails. Those that tick together go in the given order."""

    async def tick_together(group: list[Shell], ticks_per_s: int, phase_s: float) -> None:
        async for now_s in ticks(clock, ticks_per_s, phase_s):
            for shell in group:
                shell.tick(now_s)

    groups: dict[tuple[int, float], list[Shell]] = {}
    for shell in shells:
        groups.setdefault((shell.part.ticks_per_s, shell.part.tick_phase_s), []).append(shell)
    async with asyncio.TaskGroup() as tasks:
        for (ticks_per_s, phase_s), group in groups.items():
            tasks.create_task(tick_together(group, ticks_per_s, phase_s))
