"""The frequency of a power system, modelled as one bus with one rotating mass.

    (2 E_k / f_n) d(df)/dt + K_f S_n df = reserves - lost plant - extra load

df is the deviation from the nominal frequency f_n (Hz), E_k the kinetic energy (MWs), S_n the system's load (MW) and
K_f the share by which that load changes for each hertz. The right-hand side is in MW.

This is equation (3.31) of Kilkki (2018), with E_k for its W_k and K_f S_n for its W_v. The model of the other
providers' reserves is ours: each follows its droop line through a first-order lag.
"""

import math

from pydantic import Field

from bspcore.services import NOMINAL_HZ, SERVICES, FrequencyService
from bspcore.settings import Settings

_COLLAPSE_HZ = 5.0
"""The deviation is capped here, at the range that a message may carry. A real grid would have collapsed."""
_MWS_PER_GWS = 1000
_KW_PER_MW = 1000


class OtherReserve(Settings):
    """Another provider's frequency reserve, which follows its service's droop line through a first-order lag."""

    service: FrequencyService
    capacity_mw: float = Field(ge=0)
    lag_s: float = Field(gt=0)


class GridSettings(Settings):
    """The `grid` key of a portfolio. The defaults are the Nordic system at low inertia."""

    kinetic_energy_gws: float = Field(120.0, ge=1)
    load_mw: float = Field(23_000.0, gt=0, le=1e6)
    damping_per_hz: float = Field(0.01, ge=0, le=0.1)
    """The share by which the load falls for each hertz that the frequency falls."""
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
    """The state of the grid: its frequency `hz`, and what each of the other reserves delivers."""

    def __init__(self, settings: GridSettings) -> None:
        self.hz = NOMINAL_HZ
        self._settings = settings
        self._reserves_mw = [0.0] * len(settings.other_reserves)

    def advance(self, step_s: float, *, plant_is_lost: bool, extra_load_kw: float) -> None:
        """Move the frequency on by one step. `extra_load_kw` is what one portfolio draws above its baseline."""
        grid = self._settings
        for index, reserve in enumerate(grid.other_reserves):
            # A service's share counts consumption, and a reserve here counts production.
            wanted_mw = -reserve.capacity_mw * SERVICES[reserve.service].share_of_capacity(self.hz)
            lag_share = -math.expm1(-step_s / reserve.lag_s)
            self._reserves_mw[index] += (wanted_mw - self._reserves_mw[index]) * lag_share
        lost_mw = grid.lost_mw if plant_is_lost else 0.0
        extra_load_mw = grid.fleet_scale * extra_load_kw / _KW_PER_MW
        surplus_mw = sum(self._reserves_mw) - lost_mw - extra_load_mw
        inertia_mws_per_hz = 2 * _MWS_PER_GWS * grid.kinetic_energy_gws / NOMINAL_HZ
        # The damping is taken at the end of the step (backward Euler), which is stable for any step.
        damping_mws_per_hz = step_s * grid.damping_per_hz * grid.load_mw
        imbalance_mws = inertia_mws_per_hz * (self.hz - NOMINAL_HZ) + step_s * surplus_mw
        deviation_hz = imbalance_mws / (inertia_mws_per_hz + damping_mws_per_hz)
        self.hz = NOMINAL_HZ + min(max(deviation_hz, -_COLLAPSE_HZ), _COLLAPSE_HZ)
