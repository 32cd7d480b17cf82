"""The gateway that puts a fleet on the bus: one message a second for all its devices."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from bspcore.arrays import Floats
from bspcore.health import fleet_health
from bspcore.leases import LeaseHolder
from bspcore.limits import LONGEST_REST_S
from bspcore.messages import Columns, Command, FleetHealth, Profiles, Readings
from bspcore.part import Effects, Part, Publish, Route
from bspcore.times import Every
from bspcore.topics import AggregatorTopics, require_columns
from loads.field.link import FieldLink
from loads.field.traits import DeviceTraits

STEP_S = 1.0
"""The time step of every fleet's physics."""
_MOST_STEPS_AT_ONCE = 10
"""A longer gap between two ticks is taken for a jump of the clock."""
_SLOW_READINGS_EVERY_S = 5
_UNATTENDED_S = 3
"""An aggregator whose last command is older than this may be restarting."""


class Fleet(Protocol):
    """The devices behind one gateway, simulated or real, as arrays with one element for each device.

    Each second the gateway calls `advance`, then `decide`, then `readings`.
    """

    count: int
    command_columns: tuple[str, ...]
    """The columns that every command for this fleet must have."""

    @property
    def traits(self) -> DeviceTraits | None:
        """What the field conditions must know of simulated devices. Real ones have None."""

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
    """The part that connects one fleet to its aggregator.

    It passes a command on to the fleet for as long as the command's lease runs, and publishes `Readings` each second.
    While the command says that the site is at rest, it leaves out those that hold no news. That permission ends when
    the next command is due, so any message that is lost brings the gateway back to every second.

    Subclasses add to the readings through `_answer_s`, `_declared`, `_frequency_hz` and `_room_kw`, and steer the fleet
    between leases through `_unattended`.
    """

    simulated = True
    """Whether the fleet is simulated, which every batch of readings says."""
    substitute: Callable[[Floats], Floats] | None = None
    """Maps each unit's power to what is reported, where real devices stand in for some of the units."""
    stand_ins: Part | None = None
    """The part that drives those real devices, for which the gateway speaks."""
    link: FieldLink | None = None
    """The field conditions between the gateway and a simulated fleet. Real devices bring their own."""

    def __init__(self, name: str, topics: AggregatorTopics, fleet: Fleet) -> None:
        self.name = name
        self.fleet = fleet
        self.last_readings: Columns = {}
        self.routes: Sequence[Route[Any]] = (Route(topics.command, self._take_command),)
        self._topics = topics
        self._command: LeaseHolder[Command] = LeaseHolder()
        self._slow_readings = Every(_SLOW_READINGS_EVERY_S)
        self._last_second: int | None = None
        self._last_news: tuple[bytes, FleetHealth | None] | None = None
        """The powers and the health in the last batch, if it was sent at rest."""
        self._left_out = 0

    @property
    def power_kw(self) -> float:
        """What the fleet truly draws, with any stand-ins counted by their meters."""
        if self.substitute:
            return float(self.substitute(self.fleet.readings()["power_kw"]).sum())
        return self.fleet.power_kw

    def tick(self, now_s: float) -> Effects:
        second = round(now_s)
        steps = 0 if self._last_second is None else second - self._last_second
        self._last_second = second
        # A late tick is made up for. After a jump of the clock, only one second has really passed.
        if not 0 <= steps <= _MOST_STEPS_AT_ONCE:
            steps = 1
        for steps_left in reversed(range(steps)):
            self.fleet.advance(second - steps_left)
            if self.link:
                self.link.advance(STEP_S)
            if steps_left:
                self._decide(second - steps_left)
        command = self._decide(second)
        # Without fresh commands, its aggregator may be starting, and waiting for the slow readings.
        is_unattended = command is None or second - command.sent_s > _UNATTENDED_S
        slow_is_due = self._slow_readings.due(second)
        with_slow = slow_is_due or is_unattended
        self.last_readings, age_s = self._read(second, with_slow=with_slow)
        health = self._health(now_s)
        if self._may_leave_out(command, health, second) and not slow_is_due:
            self._left_out += 1
            return
        left_out, self._left_out = self._left_out, 0
        readings = Readings(
            time_s=second,
            command_id=command.id if command else None,
            columns=self.last_readings,
            simulated=self.simulated,
            frequency_hz=self._frequency_hz(second),
            profiles=self._declared(second) if with_slow else None,
            left_out=left_out,
            health=health,
            age_s=age_s,
            answer_s=self._answer_s(second),
            room_kw=self._room_kw(second),
        )
        yield Publish(self._topics.readings, readings)

    def figures(self) -> dict[str, float]:
        """Return how the users fared, and how many commands their devices got."""
        figures = dict(self.fleet.figures())
        if self.link:
            figures |= self.link.figures()
        return figures

    def forget(self) -> None:
        """Drop what a restart of the gateway would lose. The fleet keeps its state."""
        self._command = LeaseHolder()

    def _read(self, now_s: float, *, with_slow: bool) -> tuple[Columns, Floats | None]:
        """Return each device's last reading, and its age unless all are new."""
        columns = self.fleet.readings()
        if self.substitute:
            columns["power_kw"] = self.substitute(columns["power_kw"])
        if not (self.link and self.link.spoils_readings):
            if with_slow:
                columns = columns | self.fleet.slow_readings()
            return columns, None
        reported, age_s = self.link.pass_up(columns | self.fleet.slow_readings())
        if not with_slow:
            reported = {name: reported[name] for name in columns}
        return reported, age_s

    def _may_leave_out(self, command: Command | None, health: FleetHealth | None, now_s: float) -> bool:
        """Return whether the command lets the gateway rest, and this second's batch would hold no news."""
        if not (command and command.rest_until_s):
            self._last_news = None
            return False
        last_news = self._last_news
        self._last_news = (self.last_readings["power_kw"].tobytes(), health)
        return self._last_news == last_news and now_s < command.rest_until_s and self._left_out < LONGEST_REST_S - 1

    def _health(self, now_s: float) -> FleetHealth | None:
        problems, devices = self.problems(now_s), self.devices(now_s)
        if self.stand_ins:
            problems = problems + self.stand_ins.problems(now_s)
            devices = devices + self.stand_ins.devices(now_s)
        return fleet_health(problems, devices)

    def _answer_s(self, now_s: float) -> float:
        """Return how long the slowest usable device takes to answer, or 0 if the gateway cannot time that."""
        return 0.0

    def _declared(self, now_s: float) -> Profiles | None:
        """Return the power and reserves that the fleet declares, if it plans for itself."""
        return None

    def _frequency_hz(self, now_s: float) -> float | None:
        """Return the frequency that the fleet measures, if it has a working meter."""
        return None

    def _room_kw(self, now_s: float) -> float | None:
        """Return what the fleet may draw now, if it shares a limit with another load."""
        return None

    def _decide(self, now_s: float) -> Command | None:
        """Run the devices' controllers, and return the command whose lease is running, if any."""
        command = self._command.live(now_s)
        columns = command.columns if command else self._unattended(now_s)
        if self.link:
            columns = self.link.pass_down(columns, now_s % STEP_S)
        self.fleet.decide(columns, now_s)
        return command

    def _unattended(self, now_s: float) -> Columns | None:
        """Return what to ask of the devices while there is no command. None leaves them to themselves."""
        return None

    def _take_command(self, command: Command, now_s: float) -> Effects:
        if not command.is_release:
            require_columns(command.columns, self.fleet.command_columns, self.fleet.count)
        self._command.take(command, now_s)
        return ()
