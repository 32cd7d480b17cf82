"""A part decides without I/O: it is handed a message or the time, and yields what should happen."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeAlias, TypeVar

from msgspec import Struct

from bspcore.clock import WallClock
from bspcore.topics import Topic

COORDINATOR = "coordinator"
"""Its name as a part, as a role on the broker and as a party in a settlement."""

M = TypeVar("M")
R = TypeVar("R")


class Publish(Struct, Generic[M], frozen=True):
    topic: Topic[M]
    message: M


@dataclass(frozen=True)
class Solve(Generic[R]):
    """Slow work, done off the event loop. `work` must touch no state that the part may change."""

    name: str
    work: Callable[[], R | None]
    then: "Callable[[R | None, float], Effects]"
    """Gets the result and the time; None if the work failed or overran, so it must have a fallback."""
    time_limit_s: float


Effects: TypeAlias = Iterable[Publish[Any] | Solve[Any]]


@dataclass(frozen=True)
class Route(Generic[M]):
    topic: Topic[M]
    handle: Callable[[M, float], Effects]
    """May raise MalformedMessageError."""


DeviceState = Literal["on", "shed", "unavailable", "silent"]


class Device(Struct, frozen=True):
    """How one real device is, for the process that drives it. It is never sent to the coordinator."""

    name: str
    driver: str
    state: DeviceState
    power_kw: float
    problem: str


class Part:
    """The coordinator, an aggregator or a gateway."""

    name: str
    routes: Sequence[Route[Any]] = ()
    tick_phase_s = 0.0
    ticks_per_s = 1

    def tick(self, now_s: float) -> Effects:
        return ()

    def sense(self, hz: float, now_s: float) -> Effects:
        """Called with each sample, if the part has a frequency meter of its own."""
        return ()

    def serving(self, clock: WallClock) -> AbstractAsyncContextManager[None]:
        """For the rare part with sockets of its own, which a daemon keeps open for as long as it runs."""
        return nullcontext()

    def stop(self, now_s: float) -> Effects:
        """Called once, on a clean stop."""
        return ()

    def problems(self, now_s: float) -> list[str]:
        """Say what keeps this part from doing its job."""
        return []

    def plans_due_s(self, now_s: float) -> dict[str, float]:
        """By planner: when the first day that has no plan is to be planned."""
        return {}

    def devices(self, now_s: float) -> list[Device]:
        return []
