"""A DSO's request, the appliances that may meet it, and a plan. Steps count from 0."""

from dataclasses import dataclass

from bspcore.arrays import Floats, Ints


@dataclass(frozen=True)
class Shiftable:
    """Runs its profile whole, from any step of its window, which holds `start_step`."""

    name: str
    profile_kw: Floats
    start_step: int
    earliest_step: int
    latest_step: int
    payment: float


@dataclass(frozen=True)
class Adjustable:
    """Runs when it was going to, at any intensity between its limits, which hold `intensity`."""

    name: str
    max_kw: float
    start_step: int
    intensity: Floats
    min_intensity: float
    max_intensity: float
    payment_per_kwh: float


@dataclass(frozen=True)
class Problem:
    """The change in consumption should lie from `lowest_kw` to `highest_kw`, which may be equal, or infinite."""

    step_h: float
    lowest_kw: Floats
    highest_kw: Floats
    penalty_per_kwh: Floats
    shiftable: tuple[Shiftable, ...]
    adjustable: tuple[Adjustable, ...]

    @property
    def steps(self) -> int:
        return len(self.lowest_kw)


@dataclass(frozen=True)
class Plan:
    """In the order of the problem's appliances. `cost` is the solver's own figure, and no plan is below `bound`."""

    start_step: Ints
    intensity: list[Floats]
    cost: float
    bound: float
