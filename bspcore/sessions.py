"""Charging sessions: what drivers said, and what then happened."""

from dataclasses import dataclass

from bspcore.arrays import Floats


@dataclass(frozen=True)
class Sessions:
    """The visits of cars to a site, with one element for each, in order of arrival. Times count from the epoch."""

    arrival_s: Floats
    departure_s: Floats
    """When the car really leaves. No controller may see this."""
    energy_kwh: Floats
    """What the car takes before it is full. No controller may see this."""
    stated_departure_s: Floats
    """What the driver said on arrival; NaN if nothing."""
    stated_energy_kwh: Floats
    """What the driver asked for on arrival; NaN if nothing."""

    def __len__(self) -> int:
        return len(self.arrival_s)
