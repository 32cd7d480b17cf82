"""Homes like the 200 of Conte and others, on a made-up summer day.

The devices' ratings are those of the paper's Table 1, whose limits on the state of charge are swapped back and whose
thermal constants are read as 2.5 °C/kW and 4 kWh/°C. The profiles, the waits between phases and the ranges from which
each household's habits are drawn are ours.
"""

import math

import numpy as np

from bspcore.arrays import Floats
from flexbsp.planners.homes.keys import HomeKeys

_HOURS = (np.arange(96) + 0.5) / 4
"""The middle of each quarter-hour."""
_SUNRISE_H = 6
_DAYLIGHT_H = 14
_WASH_PHASES = ((0.11, 3, 0.15, 0), (0.2, 1, 1.6, 1), (0.07, 2, 0.15, 2), (0.8, 2, 1.6, 1))
"""Each phase's energy in kWh, its quarter-hours, its highest power in kW, and the quarter-hours that it may wait."""


def _peak_kw(height_kw: float, at_h: float, width_h: float) -> Floats:
    return np.asarray(height_kw * np.exp(-(((_HOURS - at_h) / width_h) ** 2)))


_BASE_KW = 0.17 + _peak_kw(0.2, at_h=7.5, width_h=1.3) + _peak_kw(0.1, at_h=13, width_h=2)
_BASE_KW += _peak_kw(0.4, at_h=20, width_h=2)
_PV_KW = np.sin(np.pi * (_HOURS - _SUNRISE_H) / _DAYLIGHT_H).clip(0) ** 2

SUMMER_C: list[float] = (26 + 4.5 * np.cos(2 * np.pi * (_HOURS - 15) / 24)).round(2).tolist()
"""The outdoor temperature in each quarter-hour, from 21.5 °C at night to 30.5 °C at 15:00."""
SUMMER_SIGMA_C = 0.1


def typical_home(number: int, seed: int, step_min: int) -> HomeKeys:
    """Return a home with PV, two appliances, a car, a battery and an air conditioner.

    The same number and seed give the same home, however many others there are.
    """
    rng = np.random.default_rng([seed, number])

    def hour(first: int, last: int) -> str:
        return f"{rng.integers(first, last + 1):02}:00"

    setpoint_c = int(rng.integers(23, 26))
    air_conditioner = {
        "name": "air-conditioner",
        "mode": "cool",
        "efficiency": 2,
        "max_kw": 2,
        "resistance_c_per_kw": 2.5,
        "capacitance_kwh_per_c": 4,
        "allowed": "08:00-20:00",
        "start_c": round(setpoint_c + rng.uniform(-1, 1), 1),
        "min_c": setpoint_c - 2,
        "max_c": setpoint_c + 2,
    }
    battery = {
        "name": "battery",
        "capacity_kwh": 5,
        "max_charge_kw": 3,
        "max_discharge_kw": 3,
        "charge_efficiency": 0.9,
        "discharge_efficiency": 1 / 1.1,
        "soc_start": round(rng.uniform(0.4, 0.7), 2),
    }
    car = {"name": "car", "capacity_kwh": 15, "max_kw": 3.3, "allowed": f"{hour(19, 22)}-{hour(6, 8)}"}
    phases = _wash_phases(step_min)
    return HomeKeys.model_validate(
        {
            "name": f"home-{number:03}",
            "max_import_kw": 3,
            "base_load": {"forecast_kw": (_BASE_KW * rng.uniform(0.8, 1.25)).tolist(), "sigma_kw": 0.01},
            "generators": [{"name": "pv", "forecast_kw": _PV_KW.tolist(), "sigma_kw": (0.02 * _PV_KW).tolist()}],
            "appliances": [
                {"name": "washer", "allowed": f"{hour(6, 9)}-{hour(15, 19)}", "phases": phases},
                {"name": "dishwasher", "allowed": f"{hour(12, 15)}-24:00", "phases": phases},
            ],
            "vehicles": [car | {"soc_increase": round(rng.uniform(0.25, 0.7), 2)}],
            "batteries": [battery],
            "thermal_loads": [air_conditioner],
        }
    )


def _wash_phases(step_min: int) -> list[dict[str, float]]:
    """Return the keys of the phases in whole steps, with each length rounded up and each wait rounded down."""
    return [
        {
            "energy_kwh": energy_kwh,
            "steps": math.ceil(15 * quarters / step_min),
            "max_kw": max_kw,
            "max_delay_steps": 15 * wait_quarters // step_min,
        }
        for energy_kwh, quarters, max_kw, wait_quarters in _WASH_PHASES
    ]
