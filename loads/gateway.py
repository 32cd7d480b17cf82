"""The gateway that puts a fleet on the bus: one message a second for all its devices."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from bspcore.arrays import Floats
from bspcore.leases import Held
from bspcore.messages import Columns, Command, Profiles, Readings
from bspcore.part import Effects, Part, Publish, Route
from bspcore.times import Every
from bspcore.topics import AggregatorTopics, require_columns

STEP_S = 1.0
_MOST_STEPS_AT_ONCE = 10
_SLOW_READINGS_EVERY_S = 5
_UNATTENDED_S = 3


class Fleet(Protocol):
    count: int
    command_columns: tuple[str, ...]

    def advance(self, now_s: float) -> None:
        """Let one step of physics pass, up to `now_s`, at the powers last decided."""

    def decide(self, command: Columns | None, now_s: float) -> None:
        """Run each device's own controller, which obeys the command only as far as its limits allow."""

    def readings(self) -> Columns:
        """Return what the devices can measure or know about themselves, and nothing else."""

    def slow_readings(self) -> Columns:
        """Return nameplates and slow averages, which are sent only now and then."""

    @property
    def power_kw(self) -> float:
        """What the fleet truly draws."""

    @property
    def violations(self) -> int:
        """How often a comfort limit has been broken."""

    def figures(self) -> Mapping[str, float]:
        """Return how the users fared, for the report."""


class Gateway(Part):
    simulated = True
    substitute: Callable[[Floats], Floats] | None = None
    """Puts real devices' power in the place of the units that they stand in for."""

    def __init__(self, name: str, topics: AggregatorTopics, fleet: Fleet) -> None:
        self.name = name
        self.fleet = fleet
        self.routes: Sequence[Route[Any]] = (Route(topics.command, self._take_command),)
        self._topics = topics
        self._command: Held[Command] = Held()
        self._slow_readings = Every(_SLOW_READINGS_EVERY_S)
        self._last_second: int | None = None

    @property
    def power_kw(self) -> float:
        return (
            float(self.substitute(self.fleet.readings()["power_kw"]).sum()) if self.substitute else self.fleet.power_kw
        )

    def tick(self, now_s: float) -> Effects:
        second = round(now_s)
        steps = 0 if self._last_second is None else second - self._last_second
        self._last_second = second
        # A late tick is made up for. After a jump of the clock, only one second has really passed.
        for steps_left in reversed(range(steps if 0 <= steps <= _MOST_STEPS_AT_ONCE else 1)):
            self.fleet.advance(second - steps_left)
            if steps_left:
                self._decide(second - steps_left)
        command = self._decide(second)
        columns, profiles = self.fleet.readings(), None
        if self.substitute:
            columns["power_kw"] = self.substitute(columns["power_kw"])
        # Without fresh commands, its aggregator may be starting, and waiting for these.
        if self._slow_readings.due(second) or command is None or second - command.sent_s > _UNATTENDED_S:
            columns, profiles = columns | self.fleet.slow_readings(), self._declared(second)
        command_id, hz = command.id if command else None, self._frequency_hz(second)
        yield Publish(self._topics.readings, Readings(second, command_id, columns, self.simulated, hz, profiles))

    def forget(self) -> None:
        """Lose what a restart would."""
        self._command = Held()

    def _declared(self, now_s: float) -> Profiles | None:
        return None

    def _frequency_hz(self, now_s: float) -> float | None:
        return None

    def _decide(self, now_s: float) -> Command | None:
        command = self._command.live(now_s)
        self.fleet.decide(command.columns if command else None, now_s)
        return command

    def _take_command(self, command: Command, now_s: float) -> Effects:
        if not command.is_release:
            require_columns(command.columns, self.fleet.command_columns, self.fleet.count)
        self._command.take(command, now_s)
        return ()
