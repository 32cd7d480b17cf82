"""What a running home needs beside its plan: a schedule for when it has none, and a problem for part of a day."""

from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from dayahead.homes.plan import DevicePlan, Schedule
from dayahead.homes.problem import Appliance, Battery, Generation, Home, ThermalLoad, Vehicle

_HomeOrDevice = TypeVar("_HomeOrDevice", Home, Appliance, Vehicle, Battery, ThermalLoad, Generation)


def idle_schedule(home: Home) -> Schedule:
    """Return the schedule of a home that has no plan.

    Batteries rest, thermal loads keep their temperature, appliances and cars wait, and no reserve is declared. What
    cannot be exported is curtailed.
    """
    zero_kw = np.zeros(home.steps)
    devices = {battery.name: DevicePlan(zero_kw, zero_kw, zero_kw) for battery in home.batteries}
    start_c = {load.name: sum(load.start_c) / 2 for load in home.thermal_loads}
    for load in home.thermal_loads:
        surroundings_c = start_c[load.inside] if load.inside else home.outdoor_c
        steady_kw = (start_c[load.name] - surroundings_c) / load.c_per_kw
        devices[load.name] = DevicePlan(np.clip(steady_kw, 0, load.max_kw) * load.allowed, zero_kw, zero_kw)
    power_kw = sum((device.power_kw for device in devices.values()), home.fixed_kw)
    curtailed_kw = (-home.max_export_kw - power_kw).clip(0)
    return Schedule(
        cost=np.nan,
        bound=-np.inf,
        power_kw=power_kw + curtailed_kw,
        reserve_increase_kw=zero_kw,
        reserve_decrease_kw=zero_kw,
        devices=devices,
        curtailed_kw=curtailed_kw,
        inverter_margin_kw=zero_kw,
    )


def rest_of_day(home: Home, first_step: int) -> Home:
    """Return the home's problem from `first_step` on.

    An appliance that no longer fits is taken to have run, and a car to have charged evenly in its allowed steps so far.
    """

    def cut(whole: _HomeOrDevice) -> _HomeOrDevice:
        arrays: dict[str, Any] = {}
        for field in fields(whole):
            value = getattr(whole, field.name)
            if isinstance(value, np.ndarray):
                arrays[field.name] = value[first_step:]
        return replace(whole, **arrays)

    def energy_left_kwh(car: Vehicle) -> float:
        return float(car.energy_kwh * car.allowed[first_step:].sum() / max(car.allowed.sum(), 1))

    return replace(
        cut(home),
        appliances=tuple(appliance for appliance in map(cut, home.appliances) if appliance.starts[0].any()),
        vehicles=tuple(replace(cut(car), energy_kwh=energy_left_kwh(car)) for car in home.vehicles),
        batteries=tuple(map(cut, home.batteries)),
        thermal_loads=tuple(map(cut, home.thermal_loads)),
        generation=cut(home.generation) if home.generation else None,
    )
