"""Verifies a schedule step by step from the home's data. It shares no code with either solver."""

import math
from collections.abc import Iterator

import numpy as np

from bspcore.arrays import Floats
from dayahead.homes.plan import DevicePlan, Schedule
from dayahead.homes.problem import Appliance, Battery, Home

TOLERANCE = 1e-4

Faults = Iterator[str]


def faults(home: Home, schedule: Schedule) -> list[str]:
    """Return everything that is wrong with it."""
    devices = schedule.devices
    found = list(_totals(home, schedule))
    for appliance in home.appliances:
        found += _appliance(appliance, devices[appliance.name], home.step_h)
    for car in home.vehicles:
        power_kw = devices[car.name].power_kw
        found += _within(f"{car.name}: power", power_kw, 0, car.max_kw * car.allowed)
        found += _within(f"{car.name}: energy", power_kw.sum() * home.step_h, car.energy_kwh, car.energy_kwh)
    for battery in home.batteries:
        found += _battery(battery, devices[battery.name], home.step_h)
    return found + list(_temperatures(home, devices))


def _within(what: str, values: Floats | float, lowest: Floats | float, highest: Floats | float) -> Faults:
    excess = np.atleast_1d(np.maximum(np.subtract(lowest, values), np.subtract(values, highest)))
    if not (excess <= TOLERANCE).all():
        yield f"{what} is off by {excess.max():.4g} at step {excess.argmax()}"


def _held_kw(device: DevicePlan) -> tuple[Floats, Floats]:
    none = np.zeros(len(device.power_kw))
    return (
        none if device.decrease_kw is None else device.decrease_kw,
        none if device.increase_kw is None else device.increase_kw,
    )


def _totals(home: Home, schedule: Schedule) -> Faults:
    power_kw, down_kw, up_kw = home.fixed_kw.copy(), np.zeros(home.steps), np.zeros(home.steps)
    for name, device in schedule.devices.items():
        its_down_kw, its_up_kw = _held_kw(device)
        yield from _within(f"{name}: what it holds", np.minimum(its_down_kw, its_up_kw), 0, math.inf)
        power_kw, down_kw, up_kw = power_kw + device.power_kw, down_kw + its_down_kw, up_kw + its_up_kw
    increase_kw, decrease_kw = schedule.reserve_increase_kw, schedule.reserve_decrease_kw
    margin_kw = home.safety_factor * home.sigma_kw - home.unheld_kw
    yield from _within("the home's power", schedule.power_kw, power_kw, power_kw)
    yield from _within("the reserve to increase", increase_kw, 0, up_kw - margin_kw)
    yield from _within("the reserve to decrease", decrease_kw, 0, down_kw - margin_kw)
    yield from _within("max_import_kw", power_kw + up_kw + home.unheld_kw, -math.inf, home.max_import_kw)
    yield from _within("max_export_kw", power_kw - down_kw - home.unheld_kw, -home.max_export_kw, math.inf)
    if home.symmetric_reserve:
        yield from _within("the symmetry of the reserves", increase_kw, decrease_kw, decrease_kw)
    paid = power_kw.clip(0) * home.import_price_per_kwh + power_kw.clip(max=0) * home.export_price_per_kwh
    cost = home.step_h * float((paid - (increase_kw + decrease_kw) * home.reserve_price_per_kwh).sum())
    yield from _within("the cost", schedule.cost, cost, cost)
    if schedule.bound > cost + TOLERANCE:
        yield "the bound is above the cost"


def _appliance(appliance: Appliance, device: DevicePlan, step_h: float) -> Faults:
    is_running = np.zeros(len(device.power_kw), bool)
    last_end = None
    for number, (phase, start) in enumerate(zip(appliance.phases, device.phase_starts or (), strict=True), 1):
        what, steps = f"{appliance.name}, phase {number}", slice(start, start + phase.steps)
        if appliance.allowed[steps].sum() != phase.steps:
            yield f"{what} runs outside its window"
        if last_end is not None:
            yield from _within(f"{what}: the wait before it", start - last_end, 0, phase.max_delay_steps)
        yield from _within(f"{what}: power", device.power_kw[steps], phase.min_kw, phase.max_kw)
        yield from _within(f"{what}: energy", device.power_kw[steps].sum() * step_h, phase.energy_kwh, phase.energy_kwh)
        is_running[steps], last_end = True, start + phase.steps
    yield from _within(f"{appliance.name}: power between phases", device.power_kw * ~is_running, 0, 0)


def _battery(battery: Battery, device: DevicePlan, step_h: float) -> Faults:
    down_kw, up_kw = _held_kw(device)

    def changes(power_kw: Floats) -> Floats:
        yield_kw = power_kw.clip(0) * battery.charge_efficiency + power_kw.clip(max=0) / battery.discharge_efficiency
        return np.asarray(yield_kw * step_h / battery.capacity_kwh)

    lowest_kw, highest_kw, name = device.power_kw - down_kw, device.power_kw + up_kw, battery.name
    yield from _within(f"{name}: max_discharge_kw", lowest_kw, -battery.max_discharge_kw, math.inf)
    yield from _within(f"{name}: max_charge_kw", highest_kw, -math.inf, battery.max_charge_kw)
    yield from _within(
        f"{name}: soc_min", battery.soc_start[0] + changes(lowest_kw).cumsum(), battery.soc_min, math.inf
    )
    yield from _within(
        f"{name}: soc_max", battery.soc_start[1] + changes(highest_kw).cumsum(), -math.inf, battery.soc_max
    )
    yield from _within(f"{name}: charge cycles", changes(highest_kw).clip(0).sum(), 0, battery.max_charge_cycles)
    yield from _within(
        f"{name}: discharge cycles", -changes(lowest_kw).clip(max=0).sum(), 0, battery.max_discharge_cycles
    )
    if battery.soc_end is not None:
        soc_end = sum(battery.soc_start) / 2 + changes(device.power_kw).sum()
        yield from _within(f"{name}: soc_end", soc_end, battery.soc_end, math.inf)


def _temperatures(home: Home, devices: dict[str, DevicePlan]) -> Faults:
    margin_c = home.safety_factor * home.sigma_c
    for extreme in (0, 1):  # The coldest, then the warmest.
        paths_c: dict[str, list[float]] = {}
        for load in home.thermal_loads:
            device = devices[load.name]
            down_kw, up_kw = _held_kw(device)
            power_kw = device.power_kw + up_kw if (load.c_per_kw > 0) == bool(extreme) else device.power_kw - down_kw
            yield from _within(f"{load.name}: power", power_kw, 0, load.max_kw * load.allowed)
            path_c = paths_c[load.name] = [load.start_c[extreme]]
            for step in range(home.steps):
                around_c = paths_c[load.inside][step] if load.inside else home.outdoor_c[step]
                steady_c = around_c + load.c_per_kw * power_kw[step]
                path_c.append(steady_c + (path_c[-1] - steady_c) * math.exp(-home.step_h / load.time_constant_h))
            lowest_c = np.where(load.allowed, load.min_c + margin_c, -math.inf)
            highest_c = np.where(load.allowed, load.max_c - margin_c, math.inf)
            yield from _within(f"{load.name}: temperature", np.array(path_c[1:]), lowest_c, highest_c)
