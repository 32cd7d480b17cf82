"""How the chargers' aggregator is configured. Apart from the controller, so that checking it loads no solver."""

from pydantic import Field

from bspcore.equipment import ChargingSite


class EvcsSettings(ChargingSite):
    flexibility_per_mwh: float = Field(100.0, gt=0, le=10_000)
    charge_first: bool = False
    """Charge every car as early as the site allows, and hold back only for an activation."""
