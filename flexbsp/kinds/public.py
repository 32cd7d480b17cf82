"""What a third party subclasses to add a kind of load. Later releases keep these, and may change all behind them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from bspcore.messages import Columns
from flexbsp.kinds.keys import AggregatorKeys


@dataclass(frozen=True, kw_only=True)
class Flexibility:
    """What a fleet would draw if left alone, and how far it can be moved from that, in kW."""

    baseline_kw: float
    """What it would draw if it were left alone."""
    decrease_kw: float = 0.0
    """How far it can stay below that for as long as asked. This is what gets offered."""
    increase_kw: float = 0.0
    min_kw: float | None = None
    """The least that it could draw right now. Left out, the baseline less `decrease_kw`."""
    max_kw: float | None = None


class Controller(ABC):
    """Turns a goal for the fleet into a command for each load. It knows them only by their readings.

    It runs on the aggregator's side, and must not block.
    """

    readings: ClassVar[tuple[str, ...]] = ()
    """The columns that it needs besides `power_kw`. A batch without them is dropped."""
    response_s: ClassVar[float] = 10.0
    """From a new goal to delivering it. With any lag that is measured, this decides which services it may carry."""

    @abstractmethod
    def observe(self, readings: Columns, now_s: float) -> Flexibility:
        """Called each second with each load's last reading: for each column, an array with a value for each load."""

    @abstractmethod
    def decide(self, goal_kw: float, now_s: float) -> Mapping[str, ArrayLike]:
        """Return the command under which the whole fleet draws this."""

    def release(self) -> None:  # noqa: B027
        """Called when the loads are on their own again, so that any integral can be forgotten."""


class Loads(ABC):
    """A fleet of devices, simulated or real, which takes commands and gives readings. It must not block."""

    commands: ClassVar[tuple[str, ...]] = ()
    """The columns of a command."""
    time_column: ClassVar[str | None] = None
    """The reading, if any, that says when each load was measured, in seconds since the epoch."""
    simulated: ClassVar[bool] = True
    violations: int = 0
    """How often a comfort limit has been broken."""

    @abstractmethod
    def step(self, command: Columns | None, now_s: float) -> Mapping[str, ArrayLike] | None:
        """Called each second. Obey as far as comfort allows, and return the readings, `power_kw` among them.

        The command is None once its lease has ended, and the loads must then go back to normal. After the first
        call, return None if there is no new reading.
        """


class Kind(AggregatorKeys):
    """A kind of load, which builds its controller and its loads. Its pydantic fields are its keys in a portfolio."""

    @abstractmethod
    def controller(self) -> Controller: ...

    @abstractmethod
    def loads(self, rng: np.random.Generator) -> Loads:
        """Return the fleet. `rng` follows from the portfolio's seed."""
