"""Numbers the commands that an aggregator sends to its gateway, and remembers what each asked for."""

from collections import OrderedDict
from typing import Any, NamedTuple

from numpy.typing import NDArray

from bspcore.messages import Columns, Command, Fallback
from sea.controller import Thresholds

LEASE_S = 15.0
_COMMANDS_REMEMBERED = 256


class SentCommand(NamedTuple):
    time_s: float
    goal_kw: float
    """The dispatched power that it was to meet."""
    setting: NDArray[Any] | None
    """Each device's setting, if this kind of device reports one."""


class CommandLog:
    """Makes an aggregator's commands, and finds one again by its id.

    A batch of readings names the command that the gateway was forwarding, which may be several commands old. The
    readings must be judged against that one, and not against the newest.
    """

    def __init__(self) -> None:
        self._last_id = 0
        self._sent: OrderedDict[int, SentCommand] = OrderedDict()

    def command(self, columns: Columns, fallback: Fallback | None, sent: SentCommand, rest_until_s: float) -> Command:
        """Return a command with a new lease, and remember it as `sent`."""
        self._last_id = Command.next_id(self._last_id, sent.time_s)
        self._sent[self._last_id] = sent
        if len(self._sent) > _COMMANDS_REMEMBERED:
            self._sent.popitem(last=False)
        return Command(self._last_id, sent.time_s, sent.time_s + LEASE_S, columns, fallback, rest_until_s)

    def thresholds(self, thresholds: Thresholds, now_s: float) -> Command:
        self._last_id = Command.next_id(self._last_id, now_s)
        return Command(self._last_id, now_s, thresholds.until_s, thresholds.columns)

    def release(self, now_s: float) -> Command:
        """Return a lease of no length, which ends the one before it."""
        self._last_id = Command.next_id(self._last_id, now_s)
        return Command(self._last_id, now_s, now_s, {})

    def look_up(self, command_id: int | None) -> SentCommand | None:
        """Return the command with this id, if known. Those before it will never be in force again, and are dropped."""
        if command_id not in self._sent:
            return None
        while (oldest_id := next(iter(self._sent))) != command_id:
            del self._sent[oldest_id]
        return self._sent[oldest_id]

    def forget(self) -> None:
        """Drop what was sent so far. The ids go on rising."""
        self._sent.clear()
