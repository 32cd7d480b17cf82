"""The model as the paper prints it, with its misprints corrected. Numbers in brackets are its equations."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from dayahead.homes.plan import DevicePlan, Schedule
from dayahead.homes.problem import Appliance, Battery, Home, ThermalLoad, Vehicle

GAP = 1e-3

Expression = Any
Constraints = list[Any]


@dataclass
class _Device:
    power_kw: Expression
    constraints: Constraints
    increase_kw: Expression = None
    decrease_kw: Expression = None
    running: list[Expression] = field(default_factory=list)


def solve(home: Home, time_limit_s: float) -> Schedule | None:
    """Return None if no schedule was found."""
    devices = {appliance.name: _runs_its_phases(appliance, home) for appliance in home.appliances}
    devices |= {vehicle.name: _reaches_its_charge(vehicle, home) for vehicle in home.vehicles}
    devices |= {battery.name: _keeps_its_state_of_charge(battery, home) for battery in home.batteries}
    rooms: dict[str, list[Expression]] = {}
    devices |= {load.name: _keeps_its_temperature(load, home, rooms) for load in home.thermal_loads}

    imported_kw, exported_kw, increase_kw, decrease_kw = (cp.Variable(home.steps, nonneg=True) for _ in range(4))
    importing = cp.Variable(home.steps, boolean=True)
    power_kw = imported_kw - exported_kw
    flexible = [device for device in devices.values() if device.increase_kw is not None]
    held_up_kw, held_down_kw = sum(d.increase_kw for d in flexible), sum(d.decrease_kw for d in flexible)
    constraints = [
        power_kw == home.fixed_kw + sum(device.power_kw for device in devices.values()),  # (51), (65)
        increase_kw + home.held_margin_kw <= held_up_kw,  # (52) to (62)
        decrease_kw + home.held_margin_kw <= held_down_kw,
        power_kw + held_up_kw + home.unheld_kw <= home.max_import_kw,  # (63)
        power_kw - held_down_kw - home.unheld_kw >= -home.max_export_kw,  # (64)
        imported_kw <= home.max_import_kw * importing,  # (66)
        exported_kw <= home.max_export_kw * (1 - importing),  # (67)
        *([increase_kw == decrease_kw] if home.symmetric_reserve else []),  # (69)
        *(constraint for device in devices.values() for constraint in device.constraints),
    ]
    cost = home.step_h * (
        home.import_price_per_kwh @ imported_kw
        - home.export_price_per_kwh @ exported_kw
        - home.reserve_price_per_kwh @ (increase_kw + decrease_kw)
    )
    problem = cp.Problem(cp.Minimize(cost), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # That a plan at the time limit may be inaccurate; the checker decides.
            problem.solve(solver=cp.HIGHS, mip_rel_gap=GAP, time_limit=time_limit_s)
    except cp.SolverError:
        return None
    report = problem.solver_stats.extra_stats
    if power_kw.value is None or not math.isfinite(report.objective_function_value):
        return None
    plans = {name: _plan(device) for name, device in devices.items()}
    reserves_kw = (increase_kw.value.clip(0), decrease_kw.value.clip(0))
    return Schedule(
        float(problem.value), min(report.mip_dual_bound, problem.value), power_kw.value, *reserves_kw, plans
    )


def _runs_its_phases(appliance: Appliance, home: Home) -> _Device:
    device = _Device(0, [])
    done_before = None
    for phase in appliance.phases:
        power_kw = cp.Variable(home.steps)
        running, done = (cp.Variable(home.steps, boolean=True) for _ in range(2))
        device.constraints += [
            home.step_h * cp.sum(power_kw) == phase.energy_kwh,  # (8)
            cp.sum(running) == phase.steps,  # (9)
            power_kw >= phase.min_kw * running,  # (10)
            power_kw <= phase.max_kw * running,
            running + done <= 1,  # (11)
            running[:-1] - running[1:] <= done[1:],  # (12)
            done[:-1] <= done[1:],  # (13)
            done[1:] <= done[:-1] + running[:-1],  # It is done only once it has run.
            done[0] == 0,
            running <= appliance.allowed,  # (17)
        ]
        if done_before is not None:
            device.constraints += [
                running <= done_before,  # (14)
                cp.sum(done_before - running - done) <= phase.max_delay_steps,  # (15), (16)
            ]
        done_before = done
        device.power_kw += power_kw
        device.running.append(running)
    return device


def _reaches_its_charge(vehicle: Vehicle, home: Home) -> _Device:
    power_kw, charging = cp.Variable(home.steps, nonneg=True), cp.Variable(home.steps, boolean=True)
    energy = home.step_h * cp.sum(power_kw) == vehicle.energy_kwh  # (18)
    return _Device(power_kw, [energy, power_kw <= vehicle.max_kw * charging, charging <= vehicle.allowed])  # (19), (20)


def _keeps_its_state_of_charge(battery: Battery, home: Home) -> _Device:
    constraints = []
    charge_kw, discharge_kw, gained, lost = [], [], [], []
    for _ in ("emptiest", "planned", "fullest"):
        charging, discharging = (cp.Variable(home.steps, boolean=True) for _ in range(2))
        charge_kw.append(cp.Variable(home.steps, nonneg=True))
        discharge_kw.append(cp.Variable(home.steps, nonneg=True))
        constraints += [  # (22) to (24), (29) to (34)
            charge_kw[-1] <= battery.max_charge_kw * charging,
            discharge_kw[-1] <= battery.max_discharge_kw * discharging,
            charging + discharging <= 1,
        ]
        gained.append(home.step_h / battery.capacity_kwh * battery.charge_efficiency * charge_kw[-1])
        lost.append(home.step_h / battery.capacity_kwh / battery.discharge_efficiency * discharge_kw[-1])
    for low, high in ((0, 1), (1, 2)):
        constraints += [charge_kw[low] <= charge_kw[high], discharge_kw[low] >= discharge_kw[high]]
    constraints += [
        battery.soc_start[0] + cp.cumsum(gained[0] - lost[0]) >= battery.soc_min,  # (28), (35)
        battery.soc_start[1] + cp.cumsum(gained[2] - lost[2]) <= battery.soc_max,  # (27), (35)
        cp.sum(gained[2]) <= battery.max_charge_cycles,  # (36)
        cp.sum(lost[0]) <= battery.max_discharge_cycles,  # (37)
    ]
    if battery.soc_end is not None:
        constraints.append(sum(battery.soc_start) / 2 + cp.sum(gained[1] - lost[1]) >= battery.soc_end)
    lowest_kw, power_kw, highest_kw = (
        charge - discharge for charge, discharge in zip(charge_kw, discharge_kw, strict=True)
    )
    return _Device(power_kw, constraints, highest_kw - power_kw, power_kw - lowest_kw)  # (25), (26)


def _keeps_its_temperature(load: ThermalLoad, home: Home, rooms: dict[str, list[Expression]]) -> _Device:
    power_kw, increase_kw, decrease_kw = (cp.Variable(home.steps, nonneg=True) for _ in range(3))
    running = cp.Variable(home.steps, boolean=True)
    constraints = [
        running <= load.allowed,  # (41)
        power_kw + increase_kw <= load.max_kw * running,  # (40), (44)
        power_kw - decrease_kw >= 0,  # (45)
    ]
    extremes_kw = [power_kw - decrease_kw, power_kw + increase_kw]
    kept, watched = load.kept(home.step_h), load.allowed.nonzero()[0]
    rooms[load.name] = []
    for index, its_kw in enumerate(extremes_kw if load.c_per_kw > 0 else reversed(extremes_kw)):  # Coldest, warmest.
        temperature_c = cp.Variable(home.steps + 1)
        around_c = rooms[load.inside][index][:-1] if load.inside else home.outdoor_c
        constraints += [
            temperature_c[0] == load.start_c[index],
            temperature_c[1:]
            == kept * temperature_c[:-1] + (1 - kept) * (around_c + load.c_per_kw * its_kw),  # (42), (43)
        ]
        if len(watched):
            constraints += [
                temperature_c[1:][watched] <= (load.max_c - home.margin_c)[watched],  # (47)
                temperature_c[1:][watched] >= (load.min_c + home.margin_c)[watched],  # (48)
            ]
        rooms[load.name].append(temperature_c)
    return _Device(power_kw, constraints, increase_kw, decrease_kw)


def _plan(device: _Device) -> DevicePlan:
    if device.increase_kw is not None:
        return DevicePlan(device.power_kw.value, device.increase_kw.value.clip(0), device.decrease_kw.value.clip(0))
    starts = tuple(int(np.argmax(running.value > 0.5)) for running in device.running)
    return DevicePlan(device.power_kw.value.clip(0), phase_starts=starts or None)
