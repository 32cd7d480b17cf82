"""Homes like the paper's 200, on a made-up summer day: its table 1, with each household's own habits."""

from typing import Any

import numpy as np

from flexbsp.planners.homes.keys import HomeKeys

_HOURS = (np.arange(96) + 0.5) / 4
_PV_KW = np.sin(np.pi * (_HOURS - 6) / 14).clip(0) ** 2 * (_HOURS > 6)
_BASE_KW = 0.17 + 0.2 * np.exp(-(((_HOURS - 7.5) / 1.3) ** 2)) + 0.1 * np.exp(-(((_HOURS - 13) / 2) ** 2))
_BASE_KW += 0.4 * np.exp(-(((_HOURS - 20) / 2) ** 2))
_WASH = ((0.11, 3, 0.15, 0), (0.2, 1, 1.6, 1), (0.07, 2, 0.15, 2), (0.8, 2, 1.6, 1))
"""Each phase's energy, quarter-hours, highest power and longest wait."""

SUMMER_C: list[float] = (26 + 4.5 * np.cos(2 * np.pi * (_HOURS - 15) / 24)).round(2).tolist()


def typical_home(number: int, seed: int, step_min: int) -> HomeKeys:
    """The same number and seed give the same home, however many there are."""
    rng = np.random.default_rng([seed, number])

    def hour(first: int, last: int) -> str:
        return f"{rng.integers(first, last + 1):02}:00"

    phases = [
        {"energy_kwh": kwh, "steps": -(-15 * steps // step_min), "max_kw": kw, "max_delay_steps": 15 * wait // step_min}
        for kwh, steps, kw, wait in _WASH
    ]
    setpoint_c = int(rng.integers(23, 26))
    cooling: dict[str, Any] = {"name": "air-conditioner", "mode": "cool", "efficiency": 2, "max_kw": 2}
    cooling |= {"resistance_c_per_kw": 2.5, "capacitance_kwh_per_c": 4, "allowed": "08:00-20:00"}
    cooling |= {"start_c": round(setpoint_c + rng.uniform(-1, 1), 1), "min_c": setpoint_c - 2, "max_c": setpoint_c + 2}
    battery: dict[str, Any] = {"name": "battery", "capacity_kwh": 5, "max_charge_kw": 3, "max_discharge_kw": 3}
    battery |= {"charge_efficiency": 0.9, "discharge_efficiency": 1 / 1.1, "soc_start": round(rng.uniform(0.4, 0.7), 2)}
    car: dict[str, Any] = {"name": "car", "capacity_kwh": 15, "max_kw": 3.3, "allowed": f"{hour(19, 22)}-{hour(6, 8)}"}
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
            "thermal_loads": [cooling],
        }
    )
