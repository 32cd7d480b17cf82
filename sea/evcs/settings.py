"""The keys of the chargers' controller. They have a module of their own, so that checking them loads no solver."""

from pydantic import Field

from bspcore.equipment import ChargingSite


class EvcsSettings(ChargingSite):
    flexibility_per_mwh: float = Field(100.0, gt=0, le=10_000)
    """What headroom is worth beside the price of energy. The higher it is, the more evenly the baseline charges."""
    charge_first: bool = False
    """Charge every car as early as the site allows, and hold back only for an activation."""
