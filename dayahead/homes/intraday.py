"""What a home needs around its day-ahead plan: a default to hold without one, and a plan for part of a day."""

from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from dayahead.homes.plan import DevicePlan, Schedule
from dayahead.homes.problem import Appliance, Battery, Home, ThermalLoad, Vehicle

T = TypeVar("T", Home, Appliance, Vehicle, Battery, ThermalLoad)


def idle_schedule(home: Home) -> Schedule:
    """Batteries rest, thermal loads hold their temperature, appliances and cars wait, and nothing is promised."""
    none = np.zeros(home.steps)
    devices = {battery.name: DevicePlan(none, none, none) for battery in home.batteries}
    held_c = {load.name: sum(load.start_c) / 2 for load in home.thermal_loads}
    for load in home.thermal_loads:
        steady_kw = (held_c[load.name] - (held_c[load.inside] if load.inside else home.outdoor_c)) / load.c_per_kw
        devices[load.name] = DevicePlan(np.clip(steady_kw, 0, load.max_kw) * load.allowed, none, none)
    power_kw = sum((device.power_kw for device in devices.values()), home.fixed_kw).clip(-home.max_export_kw)
    return Schedule(np.nan, -np.inf, power_kw, none, none, devices)


def rest_of_day(home: Home, first_step: int) -> Home:
    """An appliance that no longer fits is taken to have run, and a car to have had its share so far."""

    def cut(whole: T) -> T:
        values = {field.name: getattr(whole, field.name) for field in fields(whole)}
        rest: dict[str, Any] = {name: v[first_step:] for name, v in values.items() if isinstance(v, np.ndarray)}
        return replace(whole, **rest)

    def left_kwh(car: Vehicle) -> float:
        return float(car.energy_kwh * car.allowed[first_step:].sum() / max(car.allowed.sum(), 1))

    return replace(
        cut(home),
        appliances=tuple(rest for rest in map(cut, home.appliances) if rest.starts[0].any()),
        vehicles=tuple(replace(cut(car), energy_kwh=left_kwh(car)) for car in home.vehicles),
        batteries=tuple(map(cut, home.batteries)),
        thermal_loads=tuple(map(cut, home.thermal_loads)),
    )
