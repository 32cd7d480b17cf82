"""The balancing products, and what each asks of a provider."""

import math
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, Literal, TypeVar

if TYPE_CHECKING:
    from bspcore.arrays import Floats

Kw = TypeVar("Kw", float, "Floats")

NOMINAL_HZ = 50.0
NORMAL_BAND_HZ = 0.1
"""The frequency is normal within this of nominal, on either side."""
ACTIVATED_SHARE = 0.95
ACTIVATION_MEAN_S = 5
"""A request counts as reached once the mean delivery over this time is ACTIVATED_SHARE of it."""


class Direction(Enum):
    """The way in which consumption changes. The value is the sign of `delta_kw`."""

    INCREASE = 1
    DECREASE = -1


@dataclass(frozen=True)
class Droop:
    """A frequency response: a straight line from nothing at `idle_hz` to the full capacity `band_hz` away."""

    idle_hz: float
    band_hz: float


@dataclass(frozen=True)
class Service:
    """One balancing product."""

    name: str
    full_activation_s: float
    """The time within which the whole request must be delivered."""
    directions: tuple[Direction, ...] = (Direction.INCREASE, Direction.DECREASE)
    droop: Droop | None = None
    """For a service that follows the frequency."""
    follows_setpoint: bool = False
    endurance_s: float = math.inf
    """How long a store of energy must last at full response, when following the frequency."""
    may_be_static: bool = False
    """Loads may deliver it statically: once tripped they stay so, until the frequency has long been normal again."""

    @property
    def can_follow(self) -> bool:
        """Whether it can be activated as a capacity that follows a signal, and not only as a step."""
        return self.droop is not None or self.follows_setpoint

    def share_of_capacity(self, signal: float) -> float:
        """Return the change of consumption, as a share of the capacity, for a frequency in Hz or a set-point.

            share = (frequency - idle_hz) / band_hz    or    share = -set-point

        The share is kept within -1 and 1, and is 0 in a direction that the service does not have.
        """
        share = (signal - self.droop.idle_hz) / self.droop.band_hz if self.droop else -signal
        lowest = -1.0 if Direction.DECREASE in self.directions else 0.0
        highest = 1.0 if Direction.INCREASE in self.directions else 0.0
        return min(max(share, lowest), highest)


SERVICES = {
    service.name: service
    for service in (
        Service("fcr", 30, droop=Droop(50.0, 0.2), endurance_s=1800),
        Service("afrr", 300, follows_setpoint=True),
        Service("mfrr", 750),
        Service("rr", 1800),
        # The Nordic sine tests ask more of FCR-N than its three-minute step response suggests.
        Service("fcr-n", 30, droop=Droop(50.0, 0.1), endurance_s=3600),
        Service("fcr-d-up", 7.5, (Direction.DECREASE,), Droop(49.9, 0.4), endurance_s=1800, may_be_static=True),
        Service("fcr-d-down", 7.5, (Direction.INCREASE,), Droop(50.1, 0.4), endurance_s=1800, may_be_static=True),
    )
}
FREQUENCY_SERVICES = tuple(name for name, service in SERVICES.items() if service.droop)

if TYPE_CHECKING:
    FrequencyService = str
else:
    FrequencyService = Literal[FREQUENCY_SERVICES]
    """The name of a service that follows the frequency, as a type that msgspec, pydantic and typer check."""


def check_request(service: str, delta_kw: float | None, capacity_kw: float | None) -> Service:
    """Return the service if it can be asked for this way; otherwise raise ValueError with the fix."""
    if service not in SERVICES:
        raise ValueError(f"service {service[:40]!r} is unknown. Use one of {', '.join(SERVICES)}")
    product = SERVICES[service]
    if (delta_kw is None) == (capacity_kw is None):
        raise ValueError("give either delta_kw, for a step, or capacity_kw, to follow a signal")
    if capacity_kw is not None and not product.can_follow:
        raise ValueError(f"{service} follows no signal. Give delta_kw instead of capacity_kw")
    if capacity_kw is not None and capacity_kw <= 0:
        raise ValueError("capacity_kw must be above 0; the signal sets the direction")
    if delta_kw == 0:
        raise ValueError("delta_kw is 0. Make it negative to shed, or positive to draw more")
    if delta_kw is not None and direction_of(delta_kw) not in product.directions:
        raise ValueError(f"{service} can only {product.directions[0].name.lower()}. Change the sign of delta_kw")
    return product


def error_share(requested_kw: Kw, all_requested_kw: Kw) -> Kw:
    """Return the part of the portfolio's error that counts as delivered to one of several overlapping activations.

    Each takes a share by the size of what it asks for, in the direction that it asks for: requested / sum |requested|.
    """
    # Where nothing is requested, this divides 0 by 1. It is arithmetic so as to serve floats and arrays alike.
    divisor_kw = all_requested_kw + (all_requested_kw == 0)
    share: Kw = requested_kw / divisor_kw
    return share


def direction_of(delta_kw: float) -> Direction:
    return Direction.INCREASE if delta_kw > 0 else Direction.DECREASE
