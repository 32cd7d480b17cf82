"""A house's need for heat, from a model with two capacitances: its air and its structure.

Kilkki (2018, section 3.1) names this kind of model but gives no equations for it.
"""

import numpy as np
from pydantic import Field

from bspcore.arrays import Floats
from bspcore.settings import Settings

_SUPPLY_AIR_C = 18.0
"""Ventilation air that is colder than this is pre-heated to it, by other means than the store."""
_W_PER_KW = 1000


class Building(Settings):
    """The thermal parameters of a typical house. Their order is that of the factors in `heat_demand_kw`."""

    window_w_per_c: float = Field(60.0, ge=0, le=10_000)
    """The conductance from the air to the outdoors."""
    ventilation_w_per_c: float = Field(50.0, ge=0, le=10_000)
    """The conductance from the air to the pre-heated supply air."""
    surface_w_per_c: float = Field(900.0, ge=1, le=100_000)
    """The conductance from the air to the structure."""
    wall_w_per_c: float = Field(60.0, ge=0, le=10_000)
    """The conductance from the structure to the outdoors."""
    air_kwh_per_c: float = Field(0.5, ge=0, le=100)
    structure_kwh_per_c: float = Field(6.0, ge=0.1, le=1000)
    gains_w: float = Field(400.0, ge=0, le=100_000)
    """The heat that comes free, as from people and appliances."""


def heat_demand_kw(building: Building, factors: Floats, indoor_c: Floats, outdoor_c: Floats) -> Floats:
    """Return the heat that keeps the air at `indoor_c`, by house and hour, on a day that is like the one before.

        demand = window * (indoor - outdoor) + ventilation * (indoor - supply air) + surface * (indoor - structure)
                 + air capacitance * (indoor - indoor an hour ago) - gains,   and never below 0

    `factors` scale the building's parameters. They have a row for each house, and begin with a column for each field.
    """
    scaled = {name: value * factors[:, [column]] for column, (name, value) in enumerate(building)}
    window_kw_per_c = scaled["window_w_per_c"] / _W_PER_KW
    ventilation_kw_per_c = scaled["ventilation_w_per_c"] / _W_PER_KW
    surface_kw_per_c = scaled["surface_w_per_c"] / _W_PER_KW
    wall_kw_per_c = scaled["wall_w_per_c"] / _W_PER_KW
    gains_kw = scaled["gains_w"] / _W_PER_KW

    structure_kw_per_c = surface_kw_per_c + wall_kw_per_c
    steady_c = (surface_kw_per_c * indoor_c + wall_kw_per_c * outdoor_c) / structure_kw_per_c
    structure_c = _structure_c(steady_c, time_constant_h=scaled["structure_kwh_per_c"] / structure_kw_per_c)

    to_outdoors_kw = window_kw_per_c * (indoor_c - outdoor_c)
    to_ventilation_kw = ventilation_kw_per_c * (indoor_c - np.maximum(outdoor_c, _SUPPLY_AIR_C))
    to_structure_kw = surface_kw_per_c * (indoor_c - structure_c)
    to_air_kw = scaled["air_kwh_per_c"] * (indoor_c - np.roll(indoor_c, 1))
    demand_kw: Floats = np.maximum(to_outdoors_kw + to_ventilation_kw + to_structure_kw + to_air_kw - gains_kw, 0)
    return demand_kw


def _structure_c(steady_c: Floats, time_constant_h: Floats) -> Floats:
    """Return the structure's mean temperature by house and hour, on a day that repeats.

    It follows `steady_c`, the temperature at which it would settle in each hour, with a first-order lag.
    """
    kept_after_an_hour = np.exp(-1 / time_constant_h)
    # At the start of each hour, the structure is at a fading mean of the steady temperatures before it.
    ages_h = np.arange(steady_c.shape[1])
    fading = kept_after_an_hour**ages_h
    weights = fading / fading.sum(axis=1, keepdims=True)
    start_c = sum(weights[:, [age_h]] * np.roll(steady_c, age_h + 1, axis=1) for age_h in ages_h.tolist())
    mean_c: Floats = steady_c + (start_c - steady_c) * time_constant_h * (1 - kept_after_an_hour)
    return mean_c
