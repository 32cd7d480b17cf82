"""What a storage-heating planner is given for one day."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from dayahead.storage.houses import StorageHouses
from dayahead.storage.scenarios import DayAheadForecast, Scenarios
from flexbsp.planners.day import Day


class RandomStream(Enum):
    """The uses of random numbers in a day. Each has its own stream, so that none shifts the numbers of another."""

    PLANNING_SCENARIOS = 0
    FRESH_SCENARIOS = 1
    ACTUAL_LOAD_ERROR = 2
    TARIFF_SEARCH = 3


@dataclass(frozen=True)
class DayAheadInputs:
    """What is known about a day on the day before it, which is all that a plan may see."""

    day: Day
    houses: StorageHouses
    forecast: DayAheadForecast
    seed: int

    def rng(self, stream: RandomStream) -> np.random.Generator:
        """Return a new generator, which is the same whenever the seed, the day and the stream are."""
        return np.random.default_rng([self.seed, self.day.start.toordinal(), stream.value])

    def planning_scenarios(self, count: int) -> Scenarios:
        """Return the scenarios that plans are made for."""
        return self.forecast.draw(count, self.rng(RandomStream.PLANNING_SCENARIOS))

    def fresh_scenarios(self, count: int) -> Scenarios:
        """Return other scenarios of the same forecast, to try the plans on."""
        return self.forecast.draw(count, self.rng(RandomStream.FRESH_SCENARIOS))


@dataclass(frozen=True)
class SolveOptions:
    """How long a planner may take over a day, how much is wanted of it, and whom it tells of its progress."""

    time_limit_s: float
    """For each solve."""
    is_backtest: bool = False
    """Only the plans, and their costs at the actual prices, are wanted."""
    progress: Callable[[float], None] = lambda share: None
    """Is told the share of the work that is done."""
