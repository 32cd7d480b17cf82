"""The gateway of a fleet that also measures the frequency, and answers it whether or not the bus is there."""

from typing import Protocol

from bspcore import thresholds
from bspcore.leases import LeaseHolder
from bspcore.messages import Columns, Command
from bspcore.part import Effects, Route
from bspcore.services import NOMINAL_HZ
from bspcore.times import is_recent
from bspcore.topics import AggregatorTopics, require_columns
from loads.gateway import STEP_S, Fleet, Gateway

_METER_SILENT_AFTER_S = 30.0
"""After this long without a sample, the loads act as if the frequency were nominal."""


class ThresholdFleet(Fleet, Protocol):
    """A fleet whose loads also switch on frequency thresholds."""

    def set_thresholds(self, thresholds: Columns | None) -> None:
        """Give each load its frequency thresholds. None takes them away."""

    def sense(self, hz: float, now_s: float) -> None:
        """Switch at once whatever this frequency trips or resets."""


class ThresholdGateway(Gateway):
    """A gateway with a frequency meter, which hands each sample to its loads at once.

    The thresholds come from the aggregator on a topic of their own, under a longer lease than commands.
    """

    fleet: ThresholdFleet

    def __init__(self, name: str, topics: AggregatorTopics, fleet: ThresholdFleet) -> None:
        super().__init__(name, topics, fleet)
        self.routes = (*self.routes, Route(topics.thresholds, self._take_thresholds))
        self._thresholds: LeaseHolder[Command] = LeaseHolder()
        self._sample: tuple[float, float] | None = None
        """The time and the value of the last sample of the frequency."""

    def sense(self, hz: float, now_s: float) -> Effects:
        self._sample = (now_s, hz)
        self._respond(now_s)
        return ()

    def forget(self) -> None:
        super().forget()
        self._thresholds = LeaseHolder()

    def _decide(self, now_s: float) -> Command | None:
        self._respond(now_s)
        return super()._decide(now_s)

    def _frequency_hz(self, now_s: float) -> float | None:
        if self._sample is None:
            return None
        sampled_s, hz = self._sample
        return hz if is_recent(sampled_s, now_s, _METER_SILENT_AFTER_S) else None

    def _respond(self, now_s: float) -> None:
        """Give the fleet the thresholds whose lease is running, and the last frequency."""
        lease = self._thresholds.live(now_s)
        columns = lease.columns if lease else None
        if self.link:
            columns = self.link.pass_thresholds(columns, now_s % STEP_S)
        self.fleet.set_thresholds(columns)
        self.fleet.sense(self._frequency_hz(now_s) or NOMINAL_HZ, now_s)

    def _take_command(self, command: Command, now_s: float) -> Effects:
        """Apply a command at once: central dispatch counts in tenths of a second, and cannot wait for a tick."""
        yield from super()._take_command(command, now_s)
        self._decide(now_s)

    def _take_thresholds(self, command: Command, now_s: float) -> Effects:
        if not command.is_release:
            require_columns(command.columns, thresholds.COLUMNS, self.fleet.count)
        self._thresholds.take(command, now_s)
        return ()
