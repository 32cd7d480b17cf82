"""How the coordinator is configured."""

from pydantic import Field

from bspcore.settings import Settings


class CoordinatorSettings(Settings):
    tuning: bool = True
    trim: bool = True
    ramp_down_s: float = Field(180.0, ge=0, le=3600)
    rest_min: float = Field(30.0, ge=0, le=1440)
    """After an activation, how long before loads may leave the baseline to make up what they missed."""
    signal_timeout_s: float = Field(30.0, gt=0, le=3600)
    """A frequency or set-point older than this counts as missing, and nothing is delivered for it."""
