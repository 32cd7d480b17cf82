"""Verifies a schedule step by step from the home's data.

It shares no code with either solver, so it works out the margins and the states again in its own way.
"""

import math
from collections.abc import Iterator

import numpy as np

from bspcore.arrays import Floats
from dayahead.homes.plan import DevicePlan, Schedule
from dayahead.homes.problem import Appliance, Battery, Curtailment, Home, Vehicle

_TOLERANCE = 1e-4
"""How far any quantity may pass its limit, in its own unit."""
_COLDEST, _WARMEST = 0, 1
"""The two ends of a thermal load's `start_c`."""

Faults = Iterator[str]


def faults(home: Home, schedule: Schedule) -> list[str]:
    """Return a sentence for each constraint that the schedule breaks."""
    devices = schedule.devices
    found = [*_home_faults(home, schedule), *_curtailment_faults(home, schedule)]
    for appliance in home.appliances:
        found += _appliance_faults(appliance, devices[appliance.name], home.step_h)
    for vehicle in home.vehicles:
        found += _vehicle_faults(vehicle, devices[vehicle.name], home.step_h)
    for battery in home.batteries:
        found += _battery_faults(battery, devices[battery.name], home.step_h)
    for extreme in (_COLDEST, _WARMEST):
        found += _thermal_faults(home, devices, extreme)
    return found


def _within(
    what: str, values: Floats | float, lowest: Floats | float = -math.inf, highest: Floats | float = math.inf
) -> Faults:
    """Yield a fault if any value is outside its limits, or is NaN."""
    excess = np.atleast_1d(np.maximum(np.subtract(lowest, values), np.subtract(values, highest)))
    if not (excess <= _TOLERANCE).all():
        yield f"{what} is off by {excess.max():.4g} at step {excess.argmax()}"


def _equal(what: str, values: Floats | float, expected: Floats | float) -> Faults:
    return _within(what, values, expected, expected)


def _headroom_kw(device: DevicePlan) -> tuple[Floats, Floats]:
    """Return how far a device may go down and up. For an appliance or a car, both are zero."""
    zero_kw = np.zeros(len(device.power_kw))
    down_kw = zero_kw if device.decrease_kw is None else device.decrease_kw
    up_kw = zero_kw if device.increase_kw is None else device.increase_kw
    return down_kw, up_kw


def _home_faults(home: Home, schedule: Schedule) -> Faults:
    """Check the home's power, reserves and cost against the sums over its devices, and against its connection."""
    power_kw = home.fixed_kw + schedule.curtailed_kw
    down_kw = schedule.inverter_margin_kw.copy()
    up_kw = schedule.inverter_margin_kw.copy()
    for name, device in schedule.devices.items():
        device_down_kw, device_up_kw = _headroom_kw(device)
        yield from _within(f"{name}: what it holds", np.minimum(device_down_kw, device_up_kw), lowest=0)
        power_kw = power_kw + device.power_kw
        down_kw += device_down_kw
        up_kw += device_up_kw
    increase_kw, decrease_kw = schedule.reserve_increase_kw, schedule.reserve_decrease_kw
    margin_kw = home.safety_factor * home.sigma_kw - home.grid_margin_kw
    yield from _equal("the home's power", schedule.power_kw, power_kw)
    yield from _within("the reserve to increase", increase_kw, 0, up_kw - margin_kw)
    yield from _within("the reserve to decrease", decrease_kw, 0, down_kw - margin_kw)
    yield from _within("max_import_kw", power_kw + up_kw + home.grid_margin_kw, highest=home.max_import_kw)
    # An inverter that curtails keeps a forecast error from being exported.
    lowest_kw = power_kw - decrease_kw if home.may_curtail else power_kw - down_kw - home.grid_margin_kw
    yield from _within("max_export_kw", lowest_kw, lowest=-home.max_export_kw)
    if home.symmetric_reserve:
        yield from _equal("the symmetry of the reserves", increase_kw, decrease_kw)
    paid_per_h = power_kw.clip(0) * home.import_price_per_kwh + power_kw.clip(max=0) * home.export_price_per_kwh
    earned_per_h = (increase_kw + decrease_kw) * home.reserve_price_per_kwh
    cost = home.step_h * float((paid_per_h - earned_per_h).sum())
    yield from _equal("the cost", schedule.cost, cost)
    if schedule.bound > cost + _TOLERANCE:
        yield "the bound is above the cost"


def _curtailment_faults(home: Home, schedule: Schedule) -> Faults:
    """Check that no more is curtailed than is allowed, and that the inverter can cancel the errors that it is to."""
    generation, curtailed_kw, held_kw = home.generation, schedule.curtailed_kw, schedule.inverter_margin_kw
    yield from _within("the inverter's margin", held_kw, 0, curtailed_kw)
    if generation is None or generation.curtailment is Curtailment.NONE:
        yield from _equal("the curtailed power", curtailed_kw, 0)
        return
    output_kw = generation.forecast_kw.clip(0)
    yield from _within("the curtailed power", curtailed_kw, 0, output_kw)
    if generation.curtailment is Curtailment.SURPLUS:
        unexportable_kw = (-home.fixed_kw - home.max_export_kw).clip(0)
        yield from _within("the curtailed surplus", curtailed_kw, highest=unexportable_kw)
    left_to_others_kw = home.safety_factor * home.sigma_kw - held_kw
    yield from _within("the margin that the inverter leaves", left_to_others_kw - home.grid_margin_kw, lowest=0)
    load_fall_kw = home.safety_factor * np.sqrt((home.sigma_kw**2 - generation.sigma_kw**2).clip(0))
    yield from _within("the output left to curtail", output_kw - curtailed_kw, lowest=load_fall_kw - left_to_others_kw)


def _appliance_faults(appliance: Appliance, device: DevicePlan, step_h: float) -> Faults:
    is_running = np.zeros(len(device.power_kw), bool)
    previous_end = None
    for number, (phase, start) in enumerate(zip(appliance.phases, device.phase_starts or (), strict=True), 1):
        what = f"{appliance.name}, phase {number}"
        steps = slice(start, start + phase.steps)
        if appliance.allowed[steps].sum() != phase.steps:
            yield f"{what} runs outside its window"
        if previous_end is not None:
            yield from _within(f"{what}: the wait before it", start - previous_end, 0, phase.max_delay_steps)
        yield from _within(f"{what}: power", device.power_kw[steps], phase.min_kw, phase.max_kw)
        yield from _equal(f"{what}: energy", device.power_kw[steps].sum() * step_h, phase.energy_kwh)
        is_running[steps] = True
        previous_end = start + phase.steps
    yield from _equal(f"{appliance.name}: power between phases", device.power_kw * ~is_running, 0)


def _vehicle_faults(vehicle: Vehicle, device: DevicePlan, step_h: float) -> Faults:
    yield from _within(f"{vehicle.name}: power", device.power_kw, 0, vehicle.max_kw * vehicle.allowed)
    is_charging = device.power_kw > _TOLERANCE
    yield from _within(f"{vehicle.name}: min_kw", device.power_kw, lowest=vehicle.min_kw * is_charging)
    yield from _equal(f"{vehicle.name}: energy", device.power_kw.sum() * step_h, vehicle.energy_kwh)


def _battery_faults(battery: Battery, device: DevicePlan, step_h: float) -> Faults:
    """Check a battery at its lowest power all day from its lowest start, and likewise at its highest."""

    def soc_changes(power_kw: Floats) -> Floats:
        stored_kw = power_kw.clip(0) * battery.charge_efficiency + power_kw.clip(max=0) / battery.discharge_efficiency
        return np.asarray(stored_kw * step_h / battery.capacity_kwh)

    name = battery.name
    down_kw, up_kw = _headroom_kw(device)
    lowest_kw = device.power_kw - down_kw
    highest_kw = device.power_kw + up_kw
    lowest_start, highest_start = battery.soc_start
    emptiest_changes = soc_changes(lowest_kw)
    fullest_changes = soc_changes(highest_kw)
    yield from _within(f"{name}: max_discharge_kw", lowest_kw, lowest=-battery.max_discharge_kw)
    yield from _within(f"{name}: max_charge_kw", highest_kw, highest=battery.max_charge_kw)
    yield from _within(f"{name}: soc_min", lowest_start + emptiest_changes.cumsum(), lowest=battery.soc_min)
    yield from _within(f"{name}: soc_max", highest_start + fullest_changes.cumsum(), highest=battery.soc_max)
    yield from _within(f"{name}: charge cycles", fullest_changes.clip(0).sum(), 0, battery.max_charge_cycles)
    yield from _within(
        f"{name}: discharge cycles", -emptiest_changes.clip(max=0).sum(), 0, battery.max_discharge_cycles
    )
    if battery.soc_end is not None:
        soc_end = sum(battery.soc_start) / 2 + soc_changes(device.power_kw).sum()
        yield from _within(f"{name}: soc_end", soc_end, lowest=battery.soc_end)


def _thermal_faults(home: Home, devices: dict[str, DevicePlan], extreme: int) -> Faults:
    """Check every thermal load on its coldest or its warmest path, in a room that is at the same extreme."""
    margin_c = home.safety_factor * home.sigma_c
    paths_c: dict[str, list[float]] = {}
    for load in home.thermal_loads:
        device = devices[load.name]
        down_kw, up_kw = _headroom_kw(device)
        extreme_of_most_power = _WARMEST if load.c_per_kw[0] > 0 else _COLDEST
        power_kw = device.power_kw + up_kw if extreme == extreme_of_most_power else device.power_kw - down_kw
        yield from _within(f"{load.name}: power", power_kw, 0, load.max_kw * load.allowed)
        retention = math.exp(-home.step_h / load.time_constant_h)
        path_c = [load.start_c[extreme]]
        for step in range(home.steps):
            surroundings_c = paths_c[load.inside][step] if load.inside else home.outdoor_c[step]
            equilibrium_c = surroundings_c + load.c_per_kw[step] * power_kw[step]
            path_c.append(equilibrium_c + (path_c[-1] - equilibrium_c) * retention)
        paths_c[load.name] = path_c
        lowest_c = np.where(load.allowed, load.min_c + margin_c, -math.inf)
        highest_c = np.where(load.allowed, load.max_c - margin_c, math.inf)
        yield from _within(f"{load.name}: temperature", np.array(path_c[1:]), lowest_c, highest_c)
