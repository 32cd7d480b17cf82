"""A DSO's request, the appliances that may meet it, and a plan. Steps count from 0."""

from dataclasses import dataclass

from bspcore.arrays import Floats, Ints

LIMIT_TOLERANCE_KW = 4e-4
"""How far a plan may pass a hard limit. It rounds to nothing in an offer, whose powers are whole watts."""


@dataclass(frozen=True)
class Shiftable:
    """An appliance that runs its profile whole, from any start in a window: the paper's type A."""

    name: str
    profile_kw: Floats
    start_step: int
    """When it would start anyway, which lies within the window."""
    earliest_step: int
    latest_step: int
    payment: float
    """Due to its owner if the start moves at all."""


@dataclass(frozen=True)
class Adjustable:
    """An appliance that runs when it was going to, at any intensity between two limits: the paper's type B."""

    name: str
    max_kw: float
    start_step: int
    intensity: Floats
    """The share of `max_kw` that it would use anyway in each step of its run, which lies within the limits."""
    min_intensity: float
    max_intensity: float
    payment_per_kwh: float
    """Due to its owner on each kWh more or less than usual."""


@dataclass(frozen=True)
class RequestProblem:
    """The choice of a start for each shiftable appliance, and of an intensity in each step for each adjustable one.

    In each step t of Δt hours, with powers in kW:

        delivered[t] = the appliances' planned power - their usual power                          (4) to (10)
        missed[t] = the distance from delivered[t] to the range from lowest_kw[t] to highest_kw[t]

        minimise    Σ payment of each appliance whose start moves                                 (11)
                    + Δt Σ payment_per_kwh · max_kw · |intensity - usual intensity|
                    + Δt Σ penalty_per_kwh[t] · missed[t]
        subject to  earliest_step <= start <= latest_step                                         (1)
                    min_intensity <= intensity <= max_intensity, during the usual run             (2), (3)
                    missed[t] = 0, in the limited steps

    This departs from the paper in three ways. A positive request is more consumption, where (4) has it as less. Prices
    per kWh are multiplied by Δt, which (11) leaves out. And the request is a range, whose ends may be equal, as in the
    paper, or infinite, and which may be a hard limit.
    """

    step_h: float
    lowest_kw: Floats
    highest_kw: Floats
    penalty_per_kwh: Floats
    shiftable: tuple[Shiftable, ...]
    adjustable: tuple[Adjustable, ...]
    limited_steps: tuple[int, ...] = ()
    """The steps whose range is a hard limit. It includes 0, so the plan that changes nothing keeps to it."""

    @property
    def steps(self) -> int:
        return len(self.lowest_kw)


@dataclass(frozen=True)
class RequestPlan:
    """A solver's answer, in the order of the problem's appliances."""

    start_step: Ints
    """The start of each shiftable appliance."""
    intensity: list[Floats]
    """For each adjustable appliance, its intensity in each step of its run."""
    cost: float
    """The solver's own figure. Reports take theirs from `check.evaluate`."""
    bound: float
    """No plan costs less."""
