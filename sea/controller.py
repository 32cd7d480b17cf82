"""What a kind of load must supply to become an aggregator."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from bspcore.messages import Columns, Outlook, Room
from bspcore.part import Effects
from bspcore.times import interval_start_s

OUTLOOK_INTERVALS = 97
"""The present interval and a whole day after it."""


@dataclass(frozen=True)
class Goal:
    """What the fleet should draw: the latest dispatch, already known to be live."""

    power_kw: float
    ahead: tuple[tuple[float, float], ...] = ()
    urgent: bool = False


@dataclass(frozen=True)
class Snapshot:
    """One batch of readings."""

    time_s: float
    columns: Columns
    power_kw: float
    goal_kw: float | None = None
    """What the command then in force was meant to achieve, if there was one."""
    command_age_s: float = 0.0


@dataclass(frozen=True)
class Reach:
    """What the fleet could draw right now, and what it would like to add to its baseline."""

    min_kw: float
    max_kw: float
    wish_kw: float = 0.0


class Controller(ABC):
    """Knows its loads only by their readings, does no I/O, and is handed the time."""

    reading_columns: tuple[str, ...]
    """Those it needs besides `power_kw`."""

    @abstractmethod
    def observe(self, snapshot: Snapshot) -> Reach:
        """Take in new readings. Comes before any call below."""

    @abstractmethod
    def decide(self, goal: Goal, now_s: float) -> Columns | None:
        """Return a command for every load, or None to let the last one stand."""

    @abstractmethod
    def outlook(self, now_s: float) -> Outlook | None:
        """Return the baseline and the room around it, or None while they are unknown."""

    def slow_work(self, now_s: float) -> Effects:
        """Yield any solves that are due."""
        return ()

    def release(self) -> None:  # noqa: B027
        """Forget what was commanded: the loads are on their own again."""


def steady_room(sustained_kw: float, burst_kw: float = 0.0, stored_kwh: float = 0.0) -> Room:
    return Room([round(max(sustained_kw, 0), 2)] * OUTLOOK_INTERVALS, max(burst_kw, 0), max(stored_kwh, 0))


def steady_outlook(
    now_s: float, baseline_kw: float, increase: Room, decrease: Room, response_s: float, settling_s: float
) -> Outlook:
    """For a fleet that is the same at every hour."""
    baselines_kw = [round(baseline_kw, 2)] * OUTLOOK_INTERVALS
    return Outlook(interval_start_s(now_s), baselines_kw, increase, decrease, response_s, settling_s)
