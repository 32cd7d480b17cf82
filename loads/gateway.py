"""The gateway that puts a fleet on the bus: one message a second for all its devices."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from bspcore.arrays import Floats
from bspcore.leases import LeaseHolder
from bspcore.messages import Columns, Command, Profiles, Readings
from bspcore.part import Effects, Part, Publish, Route
from bspcore.times import Every
from bspcore.topics import AggregatorTopics, require_columns
from loads.field.link import FieldLink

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
    link: FieldLink | None = None
    """The field conditions between it and a simulated fleet. Real devices bring their own."""

    def __init__(self, name: str, topics: AggregatorTopics, fleet: Fleet) -> None:
        self.name = name
        self.fleet = fleet
        self.last_readings: Columns = {}
        self.routes: Sequence[Route[Any]] = (Route(topics.command, self._take_command),)
        self._topics = topics
        self._command: LeaseHolder[Command] = LeaseHolder()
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
            if self.link:
                self.link.advance(STEP_S)
            if steps_left:
                self._decide(second - steps_left)
        command = self._decide(second)
        # Without fresh commands, its aggregator may be starting, and waiting for the slow readings.
        is_unattended = command is None or second - command.sent_s > _UNATTENDED_S
        with_slow = self._slow_readings.due(second) or is_unattended
        self.last_readings, age_s = self._read(second, with_slow=with_slow)
        readings = Readings(
            second,
            command.id if command else None,
            self.last_readings,
            self.simulated,
            self._frequency_hz(second),
            self._declared(second) if with_slow else None,
            age_s,
            self._answer_s(second),
        )
        yield Publish(self._topics.readings, readings)

    def figures(self) -> dict[str, float]:
        """Return how the users fared, and how many commands their devices got."""
        return dict(self.fleet.figures()) | (self.link.figures() if self.link else {})

    def forget(self) -> None:
        """Lose what a restart would."""
        self._command = LeaseHolder()

    def _read(self, now_s: float, *, with_slow: bool) -> tuple[Columns, Floats | None]:
        """Return each device's last reading, and its age unless all are new."""
        columns = self.fleet.readings()
        if self.substitute:
            columns["power_kw"] = self.substitute(columns["power_kw"])
        if not (self.link and self.link.holds_readings):
            return (columns | self.fleet.slow_readings() if with_slow else columns), None
        held, age_s = self.link.pass_up(columns | self.fleet.slow_readings())
        return (held if with_slow else {name: held[name] for name in columns}), age_s

    def _answer_s(self, now_s: float) -> float:
        return 0.0

    def _declared(self, now_s: float) -> Profiles | None:
        return None

    def _frequency_hz(self, now_s: float) -> float | None:
        return None

    def _decide(self, now_s: float) -> Command | None:
        command = self._command.live(now_s)
        columns = command.columns if command else self._unattended(now_s)
        self.fleet.decide(self.link.pass_down(columns, now_s % STEP_S) if self.link else columns, now_s)
        return command

    def _unattended(self, now_s: float) -> Columns | None:
        """Return what to ask of the devices while there is no command. None leaves them to themselves."""
        return None

    def _take_command(self, command: Command, now_s: float) -> Effects:
        if not command.is_release:
            require_columns(command.columns, self.fleet.command_columns, self.fleet.count)
        self._command.take(command, now_s)
        return ()
