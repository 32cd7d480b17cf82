"""A part decides without I/O: it is handed a message or the time, and yields what should happen."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeAlias, TypeVar

from msgspec import Struct

from bspcore.clock import WallClock
from bspcore.topics import Topic

COORDINATOR = "coordinator"
"""The coordinator's name as a part, as a role on the broker and as a party in a settlement."""

M = TypeVar("M")
R = TypeVar("R")


class Publish(Struct, Generic[M], frozen=True):
    """An effect: send this message on this topic."""

    topic: Topic[M]
    message: M


@dataclass(frozen=True)
class Solve(Generic[R]):
    """An effect: do slow work off the event loop. `work` must touch no state that the part may change."""

    name: str
    work: Callable[[], R | None]
    then: "Callable[[R | None, float], Effects]"
    """Takes the result and the time. The result is None if the work failed or overran, which needs a fallback."""
    time_limit_s: float


Effects: TypeAlias = Iterable[Publish[Any] | Solve[Any]]
"""What a part asks its shell to do."""


@dataclass(frozen=True)
class Route(Generic[M]):
    """A topic that a part subscribes to, and the method that handles its messages."""

    topic: Topic[M]
    handle: Callable[[M, float], Effects]
    """Takes the message and the time. It may raise MalformedMessageError, which drops the message."""


DeviceState = Literal["on", "shed", "unavailable", "silent"]


class Device(Struct, frozen=True):
    """The condition of one real device, for the process that drives it. The coordinator is sent only their counts."""

    name: str
    driver: str
    state: DeviceState
    power_kw: float
    problem: str
    is_metered: bool = True
    """If not, its power is only its rating."""


class Part:
    """The base of whatever runs on the bus, such as the coordinator, an aggregator or a gateway.

    A `Shell` calls its `routes` with messages and its `tick` with the time, and carries out the effects that they
    return. Each method does nothing unless it is overridden.
    """

    name: str
    routes: Sequence[Route[Any]] = ()
    tick_phase_s = 0.0
    """How long after the whole second its ticks are counted from."""
    ticks_per_s = 1

    def tick(self, now_s: float) -> Effects:
        """Act on the passing of time, `ticks_per_s` times a second."""
        return ()

    def sense(self, hz: float, now_s: float) -> Effects:
        """Take a sample of the frequency, if the part has a meter of its own."""
        return ()

    def serving(self, clock: WallClock) -> AbstractAsyncContextManager[None]:
        """Return a context that keeps the part's own sockets open while a daemon runs. Few parts have any."""
        return nullcontext()

    def stop(self, now_s: float) -> Effects:
        """Return the part's last effects. It is called once, on a clean stop."""
        return ()

    def problems(self, now_s: float) -> list[str]:
        """Say what keeps this part from doing its job, the gravest first. A gateway's are sent to the coordinator."""
        return []

    def plans_due_s(self, now_s: float) -> dict[str, float]:
        """Return, for each planner, when the first day that has no plan is to be planned."""
        return {}

    def devices(self, now_s: float) -> list[Device]:
        """Return the condition of each real device that the part drives."""
        return []
