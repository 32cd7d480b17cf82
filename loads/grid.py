"""A power system as one bus: (2 E_k / 50) df/dt = reserves - lost plant - K_f S_n (f - 50), in MW and Hz."""

import math

from pydantic import Field

from bspcore.services import NOMINAL_HZ, SERVICES, FrequencyService
from bspcore.settings import Settings

_COLLAPSE_HZ = 5.0


class OtherReserve(Settings):
    """Somebody else's: follows its droop line through a first-order lag."""

    service: FrequencyService
    capacity_mw: float = Field(ge=0)
    lag_s: float = Field(gt=0)


class GridSettings(Settings):
    """The defaults are the Nordic system at low inertia."""

    kinetic_energy_gws: float = Field(120.0, ge=1)
    load_mw: float = Field(23_000.0, gt=0, le=1e6)
    damping_per_hz: float = Field(0.01, ge=0, le=0.1)
    lost_mw: float = Field(880.0, ge=-1e5, le=1e5)
    """Negative for the loss of a load."""
    lost_at_min: float = Field(0.5, ge=0)
    fleet_scale: float = Field(1.0, gt=0)
    """How many such portfolios the grid has."""
    other_reserves: tuple[OtherReserve, ...] = (
        OtherReserve(service="fcr-n", capacity_mw=600, lag_s=60),
        OtherReserve(service="fcr-d-up", capacity_mw=1450, lag_s=8),
        OtherReserve(service="fcr-d-down", capacity_mw=1400, lag_s=8),
    )


class Grid:
    def __init__(self, settings: GridSettings) -> None:
        self.hz = NOMINAL_HZ
        self._settings = settings
        self._reserves_mw = [0.0] * len(settings.other_reserves)

    def advance(self, step_s: float, *, plant_is_lost: bool, extra_load_kw: float) -> None:
        """`extra_load_kw` is what one portfolio draws above its baseline."""
        grid = self._settings
        for index, reserve in enumerate(grid.other_reserves):
            wanted_mw = -reserve.capacity_mw * SERVICES[reserve.service].share_of_capacity(self.hz)
            self._reserves_mw[index] += (wanted_mw - self._reserves_mw[index]) * -math.expm1(-step_s / reserve.lag_s)
        surplus_mw = sum(self._reserves_mw) - grid.lost_mw * plant_is_lost - grid.fleet_scale * extra_load_kw / 1000
        inertia_mws_per_hz = 2000 * grid.kinetic_energy_gws / NOMINAL_HZ
        # The damping is taken at the end of the step, which is stable for any step.
        deviation_hz = (inertia_mws_per_hz * (self.hz - NOMINAL_HZ) + step_s * surplus_mw) / (
            inertia_mws_per_hz + step_s * grid.damping_per_hz * grid.load_mw
        )
        self.hz = NOMINAL_HZ + min(max(deviation_hz, -_COLLAPSE_HZ), _COLLAPSE_HZ)
