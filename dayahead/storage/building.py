"""A house's need for heat, from two capacitances: its air, held at the set-point, and its structure."""

import numpy as np
from pydantic import Field

from bspcore.arrays import Floats
from bspcore.settings import Settings

_SUPPLY_AIR_C = 18.0


class Building(Settings):
    window_w_per_c: float = Field(60.0, ge=0, le=10_000)
    """From the air to the outdoors."""
    ventilation_w_per_c: float = Field(50.0, ge=0, le=10_000)
    """From the air to the pre-heated supply."""
    surface_w_per_c: float = Field(900.0, ge=1, le=100_000)
    """From the air to the structure."""
    wall_w_per_c: float = Field(60.0, ge=0, le=10_000)
    """From the structure to the outdoors."""
    air_kwh_per_c: float = Field(0.5, ge=0, le=100)
    structure_kwh_per_c: float = Field(6.0, ge=0.1, le=1000)
    gains_w: float = Field(400.0, ge=0, le=100_000)


def heat_demand_kw(building: Building, factors: Floats, indoor_c: Floats, outdoor_c: Floats) -> Floats:
    """By house and hour, on a day like the one before. `factors` scale each house's parameters, a column each."""
    window, ventilation, surface, wall, air_kwh, structure_kwh, gains = (
        value * factors[:, [column]] / (1 if "kwh" in name else 1000) for column, (name, value) in enumerate(building)
    )
    resting_c = (surface * indoor_c + wall * outdoor_c) / (surface + wall)
    time_constant_h = structure_kwh / (surface + wall)
    kept = np.exp(-1 / time_constant_h)
    # At the start of each hour, the structure is a fading mean of the resting temperatures before it.
    ages = np.arange(len(outdoor_c))
    weights = kept**ages / (kept**ages).sum(axis=1, keepdims=True)
    start_c = sum(weights[:, [age]] * np.roll(resting_c, age + 1, axis=1) for age in ages.tolist())
    structure_c = resting_c + (start_c - resting_c) * time_constant_h * (1 - kept)
    demand_kw: Floats = np.maximum(
        window * (indoor_c - outdoor_c)
        + ventilation * (indoor_c - np.maximum(outdoor_c, _SUPPLY_AIR_C))
        + surface * (indoor_c - structure_c)
        + air_kwh * (indoor_c - np.roll(indoor_c, 1))
        - gains,
        0,
    )
    return demand_kw
