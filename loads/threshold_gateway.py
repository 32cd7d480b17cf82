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


class ThresholdFleet(Fleet, Protocol):
    def set_thresholds(self, thresholds: Columns | None) -> None: ...

    def sense(self, hz: float, now_s: float) -> None:
        """Switch at once whatever this frequency trips or lets go."""


class ThresholdGateway(Gateway):
    fleet: ThresholdFleet

    def __init__(self, name: str, topics: AggregatorTopics, fleet: ThresholdFleet) -> None:
        super().__init__(name, topics, fleet)
        self.routes = (*self.routes, Route(topics.thresholds, self._take_thresholds))
        self._thresholds: LeaseHolder[Command] = LeaseHolder()
        self._sample: tuple[float, float] | None = None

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
        return self._sample[1] if self._sample and is_recent(self._sample[0], now_s, _METER_SILENT_AFTER_S) else None

    def _respond(self, now_s: float) -> None:
        lease = self._thresholds.live(now_s)
        columns = lease.columns if lease else None
        self.fleet.set_thresholds(self.link.pass_thresholds(columns, now_s % STEP_S) if self.link else columns)
        self.fleet.sense(self._frequency_hz(now_s) or NOMINAL_HZ, now_s)

    def _take_command(self, command: Command, now_s: float) -> Effects:
        """Central dispatch counts in tenths of a second, so an order does not wait for the next tick."""
        yield from super()._take_command(command, now_s)
        self._decide(now_s)

    def _take_thresholds(self, command: Command, now_s: float) -> Effects:
        if not command.is_release:
            require_columns(command.columns, thresholds.COLUMNS, self.fleet.count)
        self._thresholds.take(command, now_s)
        return ()
