"""How the coordinator is configured."""

from pydantic import Field

from bspcore.settings import Settings


class CoordinatorSettings(Settings):
    """The `coordinator` keys of a portfolio."""

    tuning: bool = True
    trim: bool = True
    ramp_down_s: float = Field(180.0, ge=0, le=3600)
    """After a step, how long its request takes to fall to 0, so that the loads do not rebound."""
    rest_min: float = Field(30.0, ge=0, le=1440)
    """After an activation, how long before loads may leave the baseline to make up what they missed."""
    signal_timeout_s: float = Field(30.0, gt=0, le=3600)
    """A frequency or set-point older than this counts as missing, and nothing is delivered for it."""
    frozen_after_s: float = Field(120.0, ge=10, le=1e9)
    """A frequency that keeps coming, but has not changed for this long, counts as missing too."""
    keep_days: float = Field(100.0, ge=1, le=36_500)
    """How long the journal keeps its history."""


class Contract(Settings):
    """What one service pays. `settlement` has the formulas."""

    availability_per_mw_h: float = Field(0.0, ge=0, le=1e9)
    """For the accepted power, while it is available."""
    exercise_per_mwh: float = Field(0.0, ge=-1e9, le=1e9)
    """For the energy delivered, up to that requested. A negative price is paid by the provider."""
    penalty_per_mwh: float = Field(0.0, ge=0, le=1e9)
    """Paid by the provider, for the energy that is missing beyond the tolerance."""
    tolerance: float = Field(0.05, ge=0, lt=1)
    """How far a quarter-hour may fall short with no penalty, as a share of the accepted power."""
    currency: str = Field("EUR", pattern=r"^[A-Z]{3}$")

    @property
    def has_prices(self) -> bool:
        return any((self.availability_per_mw_h, self.exercise_per_mwh, self.penalty_per_mwh))
